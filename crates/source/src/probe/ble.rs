//! Chooses the protocols to try on a Bluetooth device.

use super::one_by_one;
use super::request::Request;
use super::result::{Detected, ProbeError};

pub(super) async fn probe(
    request: &Request<'_>,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    one_by_one::probe(request, request.protocols, on_attempt).await
}
