//! Lists that keep only their newest items.

use std::collections::VecDeque;

/// Forgets the oldest item once there are `limit`.
pub(crate) fn push_bounded<T>(items: &mut VecDeque<T>, item: T, limit: usize) {
    if items.len() >= limit {
        items.pop_front();
    }
    items.push_back(item);
}
