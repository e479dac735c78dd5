mod arguments;
mod capture;
mod history;
mod packs;
mod recorded;
mod serve;
mod span;
mod virtual_source;

use std::time::Duration;

use packwatch_config::Period;

pub(crate) use self::arguments::Args;
pub(super) use self::packs::chemistry;
use self::span::Span;
use crate::failure::Failure;

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let setup = args.options.setup(&[]).map_err(Failure::usage)?;
    if let Some(path) = &args.from {
        return serve::recording(&args, recorded::load(&args, path, setup)?);
    }
    if !setup.options.is_empty() {
        return Err(Failure::usage("a simulated pack takes no options of a driver; they go with --from"));
    }
    if let Some(path) = &args.capture {
        let span = Span::new(args.start, args.duration.unwrap_or(Period::from_secs(60)))?;
        capture::run(&args.packs, path, span, args.interval.unwrap_or(Duration::from_secs(1)))
    } else if let Some((length, folder)) = args.history.zip(args.out.as_deref()) {
        history::run(&args, folder, Span::new(args.start, length)?, args.interval.unwrap_or(Duration::from_secs(10)))
    } else {
        serve::packs(&args)
    }
}
