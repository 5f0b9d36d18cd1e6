fn main() -> std::process::ExitCode {
    rjescope::main()
}
