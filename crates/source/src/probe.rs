//! Finds out which protocol a link speaks.
//!
//! The link may lead to an inverter or a meter, so a driver sends only what is safe for a stranger (`guard.rs`), and a
//! reading counts only if a battery can have it (`plausibility.rs`).

mod ble;
mod named;
mod overhear;
mod request;
mod result;
mod wired;

use std::sync::Arc;

use packwatch_link::{LinkSpec, Links};
use packwatch_sdk::Protocol;

pub use self::request::Effort;
pub(crate) use self::request::Request;
pub use self::result::{Detected, ProbeError};
use crate::SourceConfig;
use crate::known_packs::Confirmed;

/// Finds which of `protocols` is spoken on the link of `config`.
///
/// `on_attempt` is told what is being tried, and at which baud rate: a protocol's name, or `to listen`.
pub async fn probe(
    links: &Links,
    config: &SourceConfig,
    protocols: &[Arc<dyn Protocol>],
    effort: Effort,
    mut on_attempt: impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    let request = Request { links, config, protocols, confirmed: &Confirmed::default(), effort, wants_info: true };
    run(&request, &mut on_attempt).await
}

pub(crate) async fn run(
    request: &Request<'_>,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    match &request.config.link {
        LinkSpec::Ble(target) => ble::probe(request, target, on_attempt).await,
        LinkSpec::Can(_) => overhear::can_bus(request, on_attempt).await,
        LinkSpec::Replay(_) => overhear::replay(request).await,
        _ if request.config.is_auto() => wired::probe(request, on_attempt).await,
        _ => match named::probe(request, on_attempt).await {
            Err(ProbeError::NoAnswer { .. }) if request.effort == Effort::Thorough => {
                wired::probe(request, on_attempt).await
            }
            result => result,
        },
    }
}
