//! A build without the feature `delta`.

use crate::fixture::Folder;

#[test]
fn each_command_says_how_to_get_it() {
    let folder = Folder::new();
    folder.import("id\n1\n", "").succeeds();
    std::fs::create_dir_all(folder.path("lake/_delta_log")).unwrap();
    for command in ["delta scan lake", "import shop lake", "export shop items new --format delta"] {
        folder.run(command).fails(1, "--features delta");
    }
    assert!(!folder.path("new").exists());
}
