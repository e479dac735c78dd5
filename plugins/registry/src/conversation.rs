use std::str::FromStr;

use packwatch_sdk::conformance::Sample;
use packwatch_sdk::{CanFrame, CanId};

/// A sample of a protocol's traffic.
///
/// In its text, `TX` and hex is a request, and each `RX` line after it is part of the answer. `RX` lines before any
/// request come unasked. A CAN frame is `ID#DATA`, as for `cansend`. A line that starts with `#` is a comment.
#[derive(Debug, Default)]
pub struct Conversation {
    /// What the battery sends unasked.
    pub unasked: Vec<u8>,
    /// The CAN frames, in order.
    pub can_frames: Vec<CanFrame>,
    exchanges: Vec<Exchange>,
}

#[derive(Debug)]
struct Exchange {
    request: Vec<u8>,
    answer: Vec<u8>,
}

/// A line of a sample that cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is neither `TX` or `RX` with hex, nor a CAN frame, nor a comment")]
pub struct SampleError(String);

impl Conversation {
    /// What the battery answers to `request`. It is silent if the sample does not hold that request.
    pub fn answer(&self, request: &[u8]) -> &[u8] {
        let exchange = self.exchanges.iter().find(|exchange| exchange.request == request);
        exchange.map_or(&[], |exchange| &exchange.answer)
    }

    /// Both directions in order, as a listener on the link would hear them.
    pub fn overheard(&self) -> Sample {
        if !self.can_frames.is_empty() {
            return Sample::Can(self.can_frames.clone());
        }
        let mut bytes = self.unasked.clone();
        for exchange in &self.exchanges {
            bytes.extend(&exchange.request);
            bytes.extend(&exchange.answer);
        }
        Sample::Bytes(bytes)
    }

    fn add_line(&mut self, line: &str) -> Option<()> {
        if let Some(request) = line.strip_prefix("TX ") {
            self.exchanges.push(Exchange { request: bytes(request)?, answer: Vec::new() });
        } else if let Some(received) = line.strip_prefix("RX ") {
            let answer = self.exchanges.last_mut().map(|exchange| &mut exchange.answer);
            answer.unwrap_or(&mut self.unasked).extend(bytes(received)?);
        } else {
            self.can_frames.push(can_frame(line)?);
        }
        Some(())
    }
}

impl FromStr for Conversation {
    type Err = SampleError;

    fn from_str(text: &str) -> Result<Self, SampleError> {
        let mut conversation = Self::default();
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            conversation.add_line(line).ok_or_else(|| SampleError(line.into()))?;
        }
        Ok(conversation)
    }
}

fn bytes(text: &str) -> Option<Vec<u8>> {
    hex::decode(text.replace(' ', "")).ok()
}

fn can_frame(text: &str) -> Option<CanFrame> {
    let (id, data) = text.split_once('#')?;
    let id = match id.len() {
        3 => CanId::Standard(u16::from_str_radix(id, 16).ok()?),
        _ => CanId::Extended(u32::from_str_radix(id, 16).ok()?),
    };
    Some(CanFrame { id, data: bytes(data)? })
}
