//! The `h2tap` command.

fn main() -> std::process::ExitCode {
    h2tap::run()
}
