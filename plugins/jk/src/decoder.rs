use packwatch_sdk::{Output, RejectReason, Rejection, Report};

use crate::frame::{Frame, Kind};
use crate::layout::Layout;
use crate::{cell_info, device_info, settings};

/// Turns one pack's frames into reports, and remembers what they have shown about the device.
#[derive(Default)]
pub(crate) struct Decoder {
    address: Option<u8>,
    /// The layout of the latest reading.
    layout: Option<Layout>,
    /// The layout that the device info suggests. A reading overrules it.
    likely_layout: Option<Layout>,
    firmware: Option<u32>,
    /// Settings wait for the first reading. Read in a wrong layout first, they would look changed afterwards.
    early_settings: Option<Box<Frame>>,
}

impl Decoder {
    /// The decoder of the pack at `address` on a bus whose packs all have this layout.
    pub(crate) fn on_bus(address: u8, layout: Layout) -> Self {
        Self { address: Some(address), layout: Some(layout), ..Self::default() }
    }

    /// Takes a verified frame, and returns its kind if it was of use.
    #[inline]
    pub(crate) fn decode(&mut self, frame: &Frame, out: &mut Output) -> Option<Kind> {
        let kind = Kind::of(frame)?;
        match (kind, self.layout) {
            (Kind::CellInfo, _) => {
                if self.decode_cell_info(frame, out).is_none() {
                    let detail = "a cell-info frame fits none of the 24S, 32S and JK04 layouts";
                    out.reject_frame(Rejection::new(RejectReason::Implausible, detail));
                    return None;
                }
            }
            (Kind::Settings, Some(layout)) => self.report(settings::decode(frame, layout), out),
            (Kind::Settings, None) => self.early_settings = Some(Box::new(*frame)),
            (Kind::DeviceInfo, _) => {
                let info = device_info::decode(frame);
                self.likely_layout = device_info::layout(&info);
                self.firmware = device_info::firmware(&info);
                self.report(info, out);
            }
        }
        out.accept_frame();
        Some(kind)
    }

    /// Reports the settings that were waiting, in the best layout known by now.
    pub(crate) fn report_early_settings(&mut self, out: &mut Output) {
        if let Some(frame) = self.early_settings.take() {
            let layout = self.layout.or(self.likely_layout).unwrap_or_else(|| Layout::from_settings(&frame));
            self.report(settings::decode(&frame, layout), out);
        }
    }

    #[inline]
    fn decode_cell_info(&mut self, frame: &Frame, out: &mut Output) -> Option<()> {
        // Cells that do not add up may be a real fault, so such a frame passes in the layout that is otherwise known.
        let proven = Layout::proven_by(frame);
        let layout = proven.or_else(|| {
            let known = self.layout.or(self.likely_layout).or_else(|| Layout::from_tail(frame));
            known.filter(|layout| layout.is_possible(frame))
        })?;
        let mut reading = cell_info::decode(frame, layout, self.firmware)?;
        reading.suspect = proven.is_none() && !reading.cells_v.is_empty();
        self.layout = Some(layout);
        self.report_early_settings(out);
        self.report(reading, out);
        Some(())
    }

    #[inline]
    fn report(&self, report: impl Into<Report>, out: &mut Output) {
        match self.address {
            Some(address) => out.report_from(address, report),
            None => out.report(report),
        }
    }
}
