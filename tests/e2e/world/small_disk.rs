//! A file system of a few megabytes, in a mount namespace of its own.

use std::path::{Path, PathBuf};

use tokio::process::Command;

use super::Process;

/// A small disk in the place of a folder, with that folder's files. Only commands that are run
/// through [`Self::entrance`] see it there.
pub struct SmallDisk {
    holder: Process,
    folder: PathBuf,
}

impl SmallDisk {
    pub async fn over(folder: &Path, mebibytes: u64) -> Self {
        std::fs::create_dir_all(folder).unwrap();
        // The shell stays in the folder that the mount covers.
        let script = r#"mount -t tmpfs -o "size=$1m" none "$0" && cp -r . "$0" && echo ready && exec sleep 1h"#;
        let mut shell = Command::new("unshare");
        shell
            .args(["--map-root-user", "--mount", "sh", "-c", script])
            .arg(folder)
            .arg(mebibytes.to_string());
        let holder = Process::start(shell.current_dir(folder).kill_on_drop(true)).await;
        Self { holder, folder: folder.into() }
    }

    /// The start of a command line that runs the rest where the disk is mounted.
    pub fn entrance(&self) -> Vec<String> {
        let target = format!("--target={}", self.holder.id());
        ["nsenter", &target, "--user", "--mount", "--preserve-credentials"].map(String::from).into()
    }

    /// A path by which this process reaches a file on the disk.
    pub fn path(&self, name: &str) -> PathBuf {
        format!("/proc/{}/root{}/{name}", self.holder.id(), self.folder.display()).into()
    }

    pub fn free_mebibytes(&self) -> u64 {
        let disk = rustix::fs::statvfs(self.path("")).unwrap();
        (disk.f_bavail * disk.f_frsize) >> 20
    }

    /// Takes all its space but so many bytes with the file `filler`, as another program might.
    pub fn fill(&self, left: u64) {
        let disk = rustix::fs::statvfs(self.path("")).unwrap();
        let size = (disk.f_bavail * disk.f_frsize).saturating_sub(left);
        // The cache may be writing too, and then the disk is full a little sooner.
        std::fs::write(self.path("filler"), vec![0; size as usize]).ok();
    }
}
