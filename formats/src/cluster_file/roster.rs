//! Adding workers to a cluster file and removing them. Its comments and layout stay as they are.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::VERSION;
use crate::matrix_files::{FileError, write_atomically};
use crate::toml_file::{TomlError, TomlFile};

const EMPTY: &str = "version = 1\nworkers = [\n]\n";

/// The text of a cluster file that is being edited, which may still lack its user or enough
/// workers.
pub struct Roster {
    path: PathBuf,
    text: String,
    /// The file's folder, locked so that two who edit at once take turns.
    _folder: Option<File>,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Roster {
    /// An empty TLS file that will replace whatever is at `path`.
    pub fn new(path: &Path, colluders: Option<usize>) -> Self {
        let floor = colluders.map(|t| format!("colluders = {t}\n")).unwrap_or_default();
        let _folder = File::open(folder_of(path)).ok().filter(|folder| folder.lock().is_ok());
        Self { path: path.into(), text: floor + EMPTY, _folder }
    }

    /// The TLS file at `path`, to add to, or an empty one if there is none.
    pub fn open(path: &Path) -> Result<Self, TomlError> {
        let mut roster = Self::new(path, None);
        if path.exists() {
            if TomlFile::read(path)?.root(VERSION)?.take_flag("insecure_plaintext")? {
                return Err(roster.error("insecure_plaintext would ignore a certificate"));
            }
            roster.load()?;
        }
        Ok(roster)
    }

    /// The file at `path`, which must exist and may be for plaintext.
    pub fn read(path: &Path) -> Result<Self, TomlError> {
        let mut roster = Self::new(path, None);
        TomlFile::read(path)?.root(VERSION)?;
        roster.load().map(|()| roster)
    }

    fn load(&mut self) -> Result<(), TomlError> {
        let text = std::fs::read_to_string(&self.path).map_err(|error| self.error(error))?;
        self.text = text.trim_start_matches('\u{feff}').into();
        Ok(())
    }

    fn error(&self, message: impl ToString) -> TomlError {
        TomlError { path: self.path.clone(), line: None, message: message.to_string() }
    }

    fn root(&self) -> Result<DeTable<'_>, TomlError> {
        Ok(DeTable::parse(&self.text).map_err(|error| self.error(error.message()))?.into_inner())
    }

    /// A path as the file would name it: from the file's own folder if it lies there.
    fn naming(&self, path: &Path) -> Result<String, TomlError> {
        let real = |path| folder_of(path).canonicalize().map_err(|error| self.error(error));
        let whole =
            folder_of(path).canonicalize().or_else(|_| std::path::absolute(folder_of(path)));
        let whole = whole.unwrap_or_default().join(path.file_name().unwrap_or_default());
        let name = whole.strip_prefix(real(&self.path)?).unwrap_or(&whole).to_str();
        name.map(Into::into).ok_or_else(|| self.error("it can hold only paths that are UTF-8"))
    }

    /// Sets `identity`, unless the file has another.
    pub fn name_user(&mut self, identity: &Path) -> Result<(), TomlError> {
        let name = self.naming(identity)?;
        let named = self.root()?.get("identity").map(|old| old.get_ref().as_str() == Some(&name));
        match named {
            None => self.text.insert_str(0, &format!("identity = {}\n", toml::Value::from(name))),
            Some(true) => {}
            Some(false) => {
                return Err(self.error("it has another `identity`; edit it to change that"));
            }
        }
        Ok(())
    }

    /// Lists a worker last, in the layout that the file has.
    pub fn add(&mut self, address: &str, certificate: &Path) -> Result<(), TomlError> {
        let [address, certificate] = [address, &self.naming(certificate)?].map(toml::Value::from);
        let entry = format!("\n  {{ address = {address}, certificate = {certificate} }}");
        let table = format!("\n[[workers]]\naddress = {address}\ncertificate = {certificate}\n");
        let list = self.root()?.remove("workers").and_then(|list| {
            let last = list.get_ref().as_array()?.last().map(|last| last.span().end);
            (!self.text[list.span()].starts_with("[[")).then_some((list.span(), last))
        });
        let Some((list, last)) = list else {
            self.text += &table;
            return Ok(());
        };
        let end = self.text[..list.end - 1].trim_end().len();
        let is_closed_below = self.text[end..list.end].contains('\n');
        self.text.insert_str(end, &(entry + if is_closed_below { "," } else { ",\n" }));
        if let Some(last) = last.filter(|&last| !self.text[last..].trim_start().starts_with(',')) {
            self.text.insert(last, ',');
        }
        Ok(())
    }

    /// Takes out the worker at `address`, and returns the number that it had. A comment goes with
    /// it only if the two share a line that holds nothing else.
    pub fn remove(&mut self, address: &str) -> Result<usize, TomlError> {
        let root = self.root()?;
        let list = root.get("workers").and_then(|list| list.get_ref().as_array());
        let list = list.map_or(&[][..], |list| list);
        let is_meant = |entry: &Spanned<DeValue>| {
            let listed = entry.get_ref().get("address").unwrap_or(entry).get_ref().as_str();
            listed.is_some_and(|listed| listed.eq_ignore_ascii_case(address))
        };
        let Some(worker) = list.iter().position(is_meant) else {
            return Err(self.error(format!(
                "it lists no worker at {address}; give an address as it is written there"
            )));
        };
        let floor = TomlFile::read(&self.path)?.root(VERSION)?.take::<usize>("colluders")?;
        if let Some(floor) = floor.filter(|&floor| floor >= list.len() - 1) {
            return Err(self.error(format!(
                "{floor} of its workers may collude, and only {} would be left; add another first",
                list.len() - 1
            )));
        }
        let spans = self.spans_of(&list[worker]);
        drop(root);
        for span in spans.into_iter().rev() {
            self.text.replace_range(span, "");
        }
        Ok(worker)
    }

    /// The stretches of text that make up one worker's entry, in order.
    fn spans_of(&self, entry: &Spanned<DeValue>) -> Vec<Range<usize>> {
        let Range { start, end } = entry.span();
        if let Some(table) =
            entry.get_ref().as_table().filter(|_| self.text[start..].starts_with("[["))
        {
            let pairs = table.iter().map(|(key, value)| key.span().start..value.span().end);
            let header = start..start + self.text[start..].find("]]").map_or(0, |at| at + 2);
            let mut spans: Vec<_> =
                pairs.chain([header]).map(|span| self.with_its_line(span)).collect();
            spans.sort_by_key(|span| span.start);
            return spans;
        }
        // Only blanks and comments can stand between an entry and its comma.
        let mut rest = self.text[end..].trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, below)| below).trim_start();
        }
        let comma = self.text.len() - rest.len();
        match rest.starts_with(',') {
            true if self.text[end..comma].contains('#') => vec![start..end, comma..comma + 1],
            true => vec![self.with_its_line(start..comma + 1)],
            false => vec![self.with_its_line(start..end)],
        }
    }

    /// Widens a span to whole lines, if they hold nothing else but a comment.
    fn with_its_line(&self, span: Range<usize>) -> Range<usize> {
        let start = self.text[..span.start].rfind('\n').map_or(0, |at| at + 1);
        let end = self.text[span.end..].find('\n').map_or(self.text.len(), |at| span.end + at + 1);
        let after = self.text[span.end..end].trim();
        let is_alone = self.text[start..span.start].trim().is_empty()
            && (after.is_empty() || after.starts_with('#'));
        if is_alone { start..end } else { span }
    }

    /// Whether the file has an `identity`.
    pub fn names_user(&self) -> Result<bool, TomlError> {
        Ok(self.root()?.contains_key("identity"))
    }

    /// Each worker's address and certificate.
    pub fn workers(&self) -> Result<Vec<(String, PathBuf)>, TomlError> {
        let root = self.root()?;
        let member = |entry: &Spanned<DeValue>| {
            let text = |key: &str| entry.get_ref().get(key)?.get_ref().as_str();
            Some((text("address")?.into(), folder_of(&self.path).join(text("certificate")?)))
        };
        let list = root.get("workers").and_then(|list| list.get_ref().as_array());
        let workers = list.and_then(|list| list.iter().map(member).collect());
        let lacking = || self.error("each of its `workers` needs an `address` and a `certificate`");
        workers.ok_or_else(lacking)
    }

    /// Replaces the file, whole or not at all.
    pub fn save(self) -> Result<(), FileError> {
        write_atomically(&self.path, |out| out.write_all(self.text.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_added_to_every_layout_and_comments_stay() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("c.toml");
        let old = "{ address = 'a:1', certificate = 'a' }";
        for (workers, before) in [
            (String::new(), 0),
            ("workers = []".into(), 0),
            (format!("workers = [{old}]"), 1),
            (format!("workers = [\r\n{old} # north\r\n]\r\nversion = 1"), 1),
            (format!("workers = [\n{old}, # north\n# ]\n]\n"), 1),
            ("[[workers]]\naddress = 'a:1'\ncertificate = 'a' # north".into(), 1),
        ] {
            std::fs::write(&path, format!("\u{feff}# ours\n{workers}")).unwrap();
            let mut roster = Roster::open(&path).unwrap();
            roster.name_user(&folder.path().join("me")).unwrap();
            roster.add("b:2", &folder.path().join("it's \"b\".crt")).unwrap();
            roster.save().unwrap();
            let crate::cluster_file::Members::Tls { identity, workers: listed } =
                crate::cluster_file::read(&path).unwrap().members
            else {
                panic!("{workers}")
            };
            assert_eq!(identity, folder.path().join("me"));
            assert_eq!(listed[before..], [("b:2".into(), folder.path().join("it's \"b\".crt"))]);
            let text = std::fs::read_to_string(&path).unwrap();
            assert_eq!(text.matches('#').count(), workers.matches('#').count() + 1);
        }
    }

    #[test]
    fn any_worker_is_removed_from_every_layout_and_the_rest_stays() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("c.toml");
        let addresses = ["a:1", "b:2", "c:3"];
        let table = |address| format!("[[workers]] # one\naddress = '{address}'\n# kept\n");
        for workers in [
            "workers = ['a:1', 'b:2', 'c:3'] # kept".into(),
            "workers = [\r\n 'a:1', # one\r\n # kept\r\n { address = 'b:2' },\r\n 'c:3'\r\n]"
                .into(),
            "workers = ['a:1' # kept, too\n, 'b:2'\n, 'c:3',]".into(),
            addresses.map(table).concat(),
        ] {
            for (number, address) in addresses.into_iter().enumerate() {
                let text = format!("insecure_plaintext = true\ncolluders = 1\n{workers}");
                std::fs::write(&path, &text).unwrap();
                let mut roster = Roster::read(&path).unwrap();
                assert_eq!(roster.remove(&address.to_uppercase()).unwrap(), number);
                assert_eq!(roster.text.matches("# kept").count(), text.matches("# kept").count());
                roster.save().unwrap();
                let left: Vec<_> = addresses
                    .map(String::from)
                    .into_iter()
                    .filter(|other| other != address)
                    .collect();
                let refusal = Roster::read(&path).unwrap().remove(&left[0]).unwrap_err();
                assert!(refusal.message.contains("add another first"));
                let members = crate::cluster_file::read(&path).unwrap().members;
                assert_eq!(
                    members,
                    crate::cluster_file::Members::InsecurePlaintext { workers: left }
                );
            }
        }
    }
}
