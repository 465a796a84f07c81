//! The `claimgate` command. It runs the same engine as the module.

mod body_size;
mod check;
mod driver;
mod explain;
mod failure;
mod http;
mod json;
mod key;
mod kubernetes_names;
mod offline;
mod output;
mod recovery;
mod render;
mod report;
mod reserved_headers;
mod source;
mod startup_probe;
mod system;
mod test;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::{
    failure::{Exit, Failure},
    output::Output,
};

const EXIT_CODES: &str = "Exit codes:
  0  success; for explain, the request is admitted
  1  explain: the request is refused; test: a case is missed; check --strict: there are warnings
  2  the command line is wrong
  3  the configuration, the key file or the input is invalid
  4  a file, a variable or a server cannot be used";

/// Checks, tests, explains and renders claimgate configurations, and manages API keys.
#[derive(Parser)]
#[command(name = "claimgate", version, after_help = EXIT_CODES)]
struct Arguments {
    /// Print the result, or the error, as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Validate a configuration, and the Envoy or Istio resources around it
    Check(check::Arguments),
    /// Show each check that a request goes through, and what Envoy would do with it
    Explain(explain::Arguments),
    /// Run a list of requests through a configuration, without a network
    Test(test::Arguments),
    /// Create, import, rotate, revoke and list API keys
    #[command(subcommand)]
    Key(key::Command),
    /// Print an Envoy bootstrap or Istio manifests for a configuration
    #[command(subcommand)]
    Render(render::Command),
    /// Print the configuration's JSON Schema, for editors
    Schema,
    /// Print a completion script
    Completions { shell: clap_complete::Shell },
}

fn run(command: Command, output: Output) -> Result<Exit, Failure> {
    match command {
        Command::Check(arguments) => return check::run(&arguments, output),
        Command::Explain(arguments) => return explain::run(&arguments, output),
        Command::Test(arguments) => return test::run(&arguments, output),
        Command::Key(command) => key::run(&command, output)?,
        Command::Render(command) => render::run(&command, output)?,
        Command::Schema => output::print(&format!("{:#}\n", claimgate_core::config::settings::schema()))?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "claimgate", &mut script);
            output::print(&String::from_utf8_lossy(&script))?;
        }
    }
    Ok(Exit::Success)
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let output = Output { json: arguments.json };
    let exit = run(arguments.command, output).unwrap_or_else(|failure| {
        output.failure(&failure);
        failure.exit
    });
    ExitCode::from(exit as u8)
}
