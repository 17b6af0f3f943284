//! The command line: arguments and printing.

mod approve;
mod check;
mod copy_index;
mod deploy;
mod files;
mod history;
mod identity;
mod key;
mod limits;
mod logging;
mod output;
mod paying;
mod portal;
mod propose;
mod relay;
mod resolve;
mod serve;
mod settings;
mod submit;
mod sync;
mod upgrade;

use std::{io, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};
use output::note;

/// Whatever stops a command. It is printed, and the exit status is 1.
type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Resolves did:ethr identifiers, serves them to the Universal Resolver, and manages keyless identities
#[derive(Parser)]
#[command(name = "ethr-resolver", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print the resolution result of a DID or DID URL as JSON
    Resolve(resolve::Resolve),
    /// List a DID's events, and say why any is left out of its document
    History(history::History),
    /// Run the Universal Resolver driver
    Serve(serve::Serve),
    /// Bring the index up to date, then exit
    Sync(sync::Sync),
    /// Copy the index from SQLite to PostgreSQL or back, without a node
    CopyIndex(copy_index::CopyIndex),
    /// Test a configuration against its nodes, and say what to mend
    Check(check::Check),
    /// Exit with 0 if the driver on this machine is up
    Healthcheck(serve::Healthcheck),
    /// Deploy the IdentityController, and write a configuration for it
    Deploy(deploy::Deploy),
    /// Upgrade the IdentityController to this release's code, or put it behind a timelock
    Upgrade(upgrade::Upgrade),
    /// Make P-256 keys, for servers and trials
    #[command(subcommand)]
    Key(key::Key),
    /// Create managed identities
    #[command(subcommand)]
    Identity(identity::Identity),
    /// Print the instruction that makes a change to a managed identity
    Propose(propose::Propose),
    /// Say what an instruction does, and which nonce approves it
    Explain(approve::Explain),
    /// Approve an instruction with a local key, and print the token
    Sign(approve::Sign),
    /// Put an approved instruction on chain
    Submit(submit::Submit),
    /// Run a service that pays for approved instructions
    Relay(relay::Relay),
    /// Run the members' web portal, and invite people to it
    #[command(subcommand)]
    Portal(portal::Portal),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the `ethr-resolver` binary.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let outcome =
        tokio::runtime::Runtime::new().map_err(Failure::from).and_then(|runtime| runtime.block_on(run(command)));
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads our output, such as `head`, has seen enough.
        Err(error)
            if error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::FAILURE
        }
        Err(error) => {
            note(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

/// By default, passing a limit on the size of files kills the process without a word. Handled, it is a failed write.
#[cfg(unix)]
fn survive_file_size_limit() -> io::Result<()> {
    const SIGXFSZ: i32 = 25;
    tokio::signal::unix::signal(SIGXFSZ.into()).map(drop)
}

async fn run(command: Command) -> Result<(), Failure> {
    #[cfg(unix)]
    survive_file_size_limit()?;
    match command {
        Command::Resolve(command) => command.run().await,
        Command::History(command) => command.run().await,
        Command::Serve(command) => command.run().await,
        Command::Sync(command) => command.run().await,
        Command::CopyIndex(command) => command.run().await,
        Command::Check(command) => command.run().await,
        Command::Healthcheck(command) => command.run(),
        Command::Deploy(command) => command.run().await,
        Command::Upgrade(command) => command.run().await,
        Command::Key(command) => command.run(),
        Command::Identity(command) => command.run().await,
        Command::Propose(command) => command.run().await,
        Command::Explain(command) => command.run(),
        Command::Sign(command) => command.run(),
        Command::Submit(command) => command.run().await,
        Command::Relay(command) => command.run().await,
        Command::Portal(command) => command.run().await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "ethr-resolver", &mut script);
            Ok(output::print(String::from_utf8_lossy(&script).trim_end())?)
        }
    }
}
