//! Shell completions and manual pages.

use tokio::process::Command;

use crate::world::*;

#[tokio::test]
async fn bash_completes_commands_and_their_flags() {
    let script = Output::of(&mut lcc(&["completions", "bash"])).await.ok().stdout;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script).unwrap();
    let press_tab = r#"source "$0"; COMP_WORDS=(lcc "$@"); COMP_CWORD=$#
                       _lcc lcc "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"; echo "${COMPREPLY[@]}""#;
    for (typed, offered) in [("bac", "backup\n"), ("provider set --band", "--bandwidth\n")] {
        let mut bash = Command::new("bash");
        bash.args(["-c", press_tab]).arg(file.path()).args(typed.split(' '));
        assert_eq!(Output::of(&mut bash).await.ok().stdout, offered);
    }
    assert_eq!(Output::of(&mut lcc(&["completions", "csh"])).await.status, 2);
}

#[tokio::test]
async fn each_command_has_a_manual_page_with_its_flags() {
    let folder = tempfile::tempdir().unwrap();
    Output::of(lcc(&["manpages"]).arg(folder.path().join("man1"))).await.ok();
    for (page, text) in [("lcc.1", r"lcc\-backup(1)"), ("lcc-provider-set.1", r"\-\-bandwidth")] {
        let page = std::fs::read_to_string(folder.path().join("man1").join(page)).unwrap();
        assert!(page.contains(text), "{page}");
    }
}
