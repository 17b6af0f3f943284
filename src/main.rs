//! The `ethr-resolver` command.

fn main() -> std::process::ExitCode {
    ethr_resolver::cli::main()
}
