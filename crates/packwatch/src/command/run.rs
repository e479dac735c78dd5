use crate::collector::Collector;
use crate::configuration::{ConfigArgs, Configuration, EffectiveValues, SourceArgs};
use crate::failure::Failure;
use crate::service::block_on;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    source: SourceArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let is_trial = args.source.id().is_some() && args.config.file(&args.source).is_none();
    let load = || {
        let configuration =
            Configuration::load(args.config.required_layers(&args.source)?, &mut EffectiveValues::default())?;
        Ok(if is_trial { configuration.for_trial() } else { configuration })
    };
    let configuration = load().map_err(Failure::usage)?;
    block_on(async { Collector::start(configuration).await?.run(None, load).await })
}
