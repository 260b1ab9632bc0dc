//! Running Cargo.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// Every package but Delta's, which has a [step of its own](crate::delta).
pub(crate) const WORKSPACE: &str = "--workspace --exclude tamarack-delta";

/// The folder of the main workspace.
pub(crate) fn root() -> PathBuf {
    // Cargo's value at run time is right even when several checkouts share a target folder.
    let xtask = env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
    Path::new(&xtask).with_file_name("")
}

/// Where Cargo builds.
pub(crate) fn target_folder() -> PathBuf {
    root().join(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

/// Cargo in the main workspace, with `arguments` split at spaces.
pub(crate) fn cargo(arguments: &str) -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    command.current_dir(root()).args(arguments.split_whitespace());
    command
}

/// Shows a Cargo command, runs it, and fails if it does.
pub(crate) fn run(command: &mut Command) -> Result<()> {
    let arguments: Vec<_> = command.get_args().map(|word| word.to_string_lossy()).collect();
    let shown = format!("cargo {}", arguments.join(" "));
    eprintln!("$ {shown}");
    let status = command.status().with_context(|| format!("cannot start `{shown}`"))?;
    ensure!(status.success(), "`{shown}` failed ({status})");
    Ok(())
}

/// Runs any program, which must succeed, and returns what it printed.
pub(crate) fn output_of(command: &mut Command) -> Result<String> {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    let shown = words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ");
    let output = command.output().with_context(|| format!("cannot start `{shown}`"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "`{shown}` failed ({}):\n{complaint}", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// Builds the `tamarack` binary and returns its path.
pub(crate) fn build_cli() -> Result<PathBuf> {
    // As its tests do. Alone it would get other features, and every crate would be built again.
    build_binary(cargo(&format!("test --locked {WORKSPACE} --test cli --no-run")))
}

/// Runs a Cargo command that builds the `tamarack` binary, and returns its path.
pub(crate) fn build_binary(mut command: Command) -> Result<PathBuf> {
    let output = command
        .args(["--message-format", "json-render-diagnostics"])
        .stderr(Stdio::inherit())
        .output()
        .context("cannot start Cargo")?;
    ensure!(output.status.success(), "the tamarack binary does not build");
    serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter::<serde_json::Value>()
        .flatten()
        .filter(|message| message["target"]["name"] == "tamarack")
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .context("Cargo did not say where the tamarack binary is")
}
