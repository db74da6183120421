use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub const PRODUCT: &str = "19,22\n43,50\n";
pub const MULTIPLY: &str = "multiply a.csv b.csv -o c.csv";

/// A folder that starts with two small matrices in it.
pub struct Folder(TempDir);

pub fn examples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("examples")
}

pub fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.into()],
    }
}

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("a.csv", "1,2\n3,4\n");
        folder.write("b.csv", "5,6\n7,8\n");
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn copy_in(&self, source: &Path, name: &str) {
        for file in files_under(source) {
            let target = self.path(name).join(file.strip_prefix(source).unwrap());
            fs::create_dir_all(target.parent().unwrap()).unwrap();
            fs::copy(file, target).unwrap();
        }
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sdmm"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The JSON report of a command that ends with this status.
    #[track_caller]
    pub fn report(&self, arguments: &str, status: i32) -> Value {
        let output = self.command(arguments).arg("--json").output().unwrap();
        assert_eq!(
            output.status.code(),
            Some(status),
            "{arguments}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        serde_json::from_slice(&output.stdout).unwrap()
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Value {
        self.report(arguments, 0)
    }

    /// Runs a multiplication that must give `PRODUCT`.
    #[track_caller]
    pub fn multiplies(&self, flags: &str) -> Value {
        let report = self.ok(&format!("{MULTIPLY} {flags}"));
        assert_eq!(self.read("c.csv"), PRODUCT);
        fs::remove_file(self.path("c.csv")).unwrap();
        report
    }

    /// The command must fail so, name the cause, and write no product.
    #[track_caller]
    pub fn fails(&self, arguments: &str, status: i32, cause: &str) -> String {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(status), "{arguments}: {message}");
        assert!(message.contains(cause) && !message.contains("panicked"), "{arguments}: {message}");
        assert!(!self.path("c.csv").exists());
        message
    }

    pub fn available(&self) -> u64 {
        self.ok("store list --store s")["available"].as_u64().unwrap()
    }
}
