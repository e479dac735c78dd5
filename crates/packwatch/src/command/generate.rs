use std::io::Write;

use clap::CommandFactory;

use super::Cli;
use crate::failure::Failure;

#[derive(clap::Subcommand)]
pub(crate) enum Args {
    /// The man page, in roff
    Man,
    /// Completions for a shell
    Completions { shell: clap_complete::Shell },
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let mut command = Cli::command().disable_help_subcommand(true);
    let mut text = Vec::new();
    match args {
        Args::Man => man_page(&mut command, &mut text)?,
        Args::Completions { shell } => clap_complete::generate(shell, &mut command, "packwatch", &mut text),
    }
    Ok(std::io::stdout().write_all(&text)?)
}

/// One page, with a section for each command.
fn man_page(command: &mut clap::Command, text: &mut Vec<u8>) -> std::io::Result<()> {
    command.build();
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(text)?;
    page.render_name_section(text)?;
    page.render_synopsis_section(text)?;
    page.render_options_section(text)?;
    for subcommand in command.get_subcommands() {
        let mut sections = Vec::new();
        let page = clap_mangen::Man::new(subcommand.clone());
        page.render_synopsis_section(&mut sections)?;
        page.render_description_section(&mut sections)?;
        page.render_options_section(&mut sections)?;
        let subsections = String::from_utf8_lossy(&sections).replace(".SH ", ".SS ");
        write!(text, ".SH \"PACKWATCH {}\"\n{subsections}", subcommand.get_name().to_uppercase())?;
    }
    Ok(())
}
