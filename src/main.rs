//! The `vips` command.

fn main() -> std::process::ExitCode {
    vips::command_line()
}
