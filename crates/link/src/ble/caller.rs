//! Whoever opened a link, as the task behind that link sees them.

use std::sync::Arc;

use packwatch_live::Component;
use tokio::sync::mpsc::{self, error::TrySendError};

use super::adapter_spec::AdapterSpec;
use super::error::BleError;
use crate::{BleTarget, LinkNeeds, OVERFLOWS};

/// Half a minute of a JK board's stream, in its smallest pieces.
const MAX_QUEUED_VALUES: usize = 1024;

pub(super) struct Caller {
    pub(super) target: BleTarget,
    pub(super) adapter: Option<AdapterSpec>,
    component: Option<Arc<Component>>,
    /// Closed when the caller has lost interest.
    values: mpsc::Sender<Vec<u8>>,
}

impl Caller {
    /// A caller, and the queue from which it takes notifications or advertisements.
    pub(super) fn new(target: &BleTarget, needs: &LinkNeeds) -> (Self, mpsc::Receiver<Vec<u8>>) {
        let (values, receiver) = mpsc::channel(MAX_QUEUED_VALUES);
        if let Some(component) = &needs.component {
            component.counter(&OVERFLOWS, None).add(0);
        }
        let caller =
            Self { target: target.clone(), adapter: needs.adapter.clone(), component: needs.component.clone(), values };
        (caller, receiver)
    }

    pub(super) fn pass_on(&self, value: Vec<u8>) {
        if !value.is_empty()
            && let Err(TrySendError::Full(_)) = self.values.try_send(value)
            && let Some(component) = &self.component
        {
            component.counter(&OVERFLOWS, None).add(1);
        }
    }

    pub(super) async fn unless_gone<T>(&self, step: impl Future<Output = T>) -> Result<T, BleError> {
        tokio::select! {
            result = step => Ok(result),
            () = self.values.closed() => Err(BleError::Abandoned),
        }
    }
}
