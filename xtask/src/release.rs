//! The checks before a release: compatibility, packages, features and licences.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::cargo::{cargo, output_of, root, run, target_folder};

/// Fails if a program that builds against `commit` might not build against the working tree.
pub(crate) fn semver(commit: &str, crates: &[String]) -> Result<()> {
    // Whatever the version numbers say, no release may break.
    let mut command = cargo("semver-checks --release-type minor --baseline-rev");
    command.arg(commit).args(crates.is_empty().then_some("--workspace"));
    run(command.args(crates.iter().flat_map(|name| ["--package", name])))
}

pub(crate) fn licences() -> Result<()> {
    run(&mut cargo("deny --locked --workspace --all-features check licenses sources"))
}

/// A crate that is published.
struct Package {
    name: String,
    version: String,
    features: Vec<String>,
}

fn packages() -> Result<Vec<Package>> {
    let output = cargo("metadata --no-deps --format-version 1").output()?;
    let metadata: Value = serde_json::from_slice(&output.stdout).context("no Cargo metadata")?;
    let describe = |package: &Value| {
        Some(Package {
            name: package["name"].as_str()?.into(),
            version: package["version"].as_str()?.into(),
            features: package["features"].as_object()?.keys().cloned().collect(),
        })
    };
    let all = metadata["packages"].as_array().into_iter().flatten();
    all.filter(|it| it["publish"].is_null())
        .map(|it| describe(it).context("Cargo's metadata has an unknown form"))
        .collect()
}

/// Checks each crate with no features, and with each alone. All are checked, even if one fails.
pub(crate) fn features() -> Result<()> {
    let mut outcome = Ok(());
    for Package { name, features, .. } in packages()? {
        for feature in features.iter().map(String::as_str).chain([""]) {
            let check = format!("check --locked -p {name} --no-default-features --features");
            outcome = outcome.and(run(cargo(&check).arg(feature)));
        }
    }
    outcome
}

/// Uses the packages, and then the last commit by its git URL, from outside the checkout.
pub(crate) fn package() -> Result<()> {
    run(&mut cargo("package --locked --workspace --exclude xtask --no-verify --allow-dirty"))?;
    let scratch = tempfile::tempdir()?;
    let (folder, mut patches) = (scratch.path(), String::from("[patch.crates-io]\n"));
    for Package { name, version, .. } in packages()? {
        let archive = target_folder().join(format!("package/{name}-{version}.crate"));
        output_of(Command::new("tar").arg("-xzf").arg(archive).current_dir(folder))?;
        patches += &format!("{name}.path = '{name}-{version}'\n");
    }
    // It stands in for a registry that has them.
    fs::create_dir(folder.join(".cargo"))?;
    fs::write(folder.join(".cargo/config.toml"), patches)?;
    let version = env!("CARGO_PKG_VERSION");
    use_as_a_newcomer(
        folder,
        &format!("version = '{version}'"),
        &["--path", &format!("tamarack-cli-{version}")],
    )?;
    // The user's program needs only some of the packages.
    let facade = folder.join(format!("tamarack-{version}"));
    run(cargo_in(&facade, "check --all-features").env("CARGO_TARGET_DIR", target_folder()))?;

    let (scratch, url) = (tempfile::tempdir()?, format!("file://{}", root().display()));
    use_as_a_newcomer(scratch.path(), &format!("git = '{url}'"), &["--git", &url, "tamarack-cli"])
}

/// Runs the README's first program and commands.
fn use_as_a_newcomer(folder: &Path, dependency: &str, cli_source: &[&str]) -> Result<()> {
    let readme = fs::read_to_string(root().join("README.md"))?;
    let program = readme.split_once("```rust\n").and_then(|(_, rest)| rest.split_once("```"));
    let project = folder.join("newcomer");
    fs::create_dir_all(project.join("src"))?;
    fs::write(project.join("src/main.rs"), program.context("the README has no program")?.0)?;
    let manifest = "[package]\nname = 'newcomer'\nedition = '2024'\n[dependencies]\n";
    fs::write(project.join("Cargo.toml"), format!("{manifest}tamarack = {{ {dependency} }}\n"))?;
    let printed = output_of(&mut cargo_in(&project, "run"))?;
    ensure!(printed.contains("awl"), "the README's program printed {printed:?}");

    run(cargo_in(folder, "install --debug --root installed").args(cli_source))?;
    fs::write(folder.join("items.csv"), "id,price\n1,20\n2,22\n")?;
    let tamarack = |arguments: &[&str]| {
        let binary = folder.join("installed/bin/tamarack");
        output_of(Command::new(binary).args(arguments).current_dir(folder))
    };
    tamarack(&["import", "shop", "items.csv", "--key", "id"])?;
    let answer = tamarack(&["query", "shop", "items", "{; total = sum(price)}"])?;
    ensure!(answer.contains("42"), "the installed command answered {answer:?}");
    Ok(())
}

/// Cargo as a user would run it in `folder`, but unoptimised and with one folder for all builds.
fn cargo_in(folder: &Path, arguments: &str) -> Command {
    let mut command = cargo(arguments);
    command.current_dir(folder).env("CARGO_TARGET_DIR", target_folder().join("newcomer"));
    command.env("CARGO_PROFILE_DEV_OPT_LEVEL", "0").env("CARGO_PROFILE_DEV_DEBUG", "false");
    command
}
