//! The former names of packs and sites. Finished files never change, so the reader applies these.
//!
//! They stand in `renames.jsonl` at the root, one on each line, and apply in that order.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use packwatch_model::{Name, PackId, Timestamp};
use serde::{Deserialize, Serialize};

use crate::filter::Filter;

/// The name of the file.
pub const FILE: &str = "renames.jsonl";

/// One change of name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rename {
    /// It applies to the events up to this time, so the old name is free for another pack afterwards.
    pub time: Timestamp,
    /// What was renamed.
    #[serde(flatten)]
    pub names: Names,
}

/// What was renamed, from what and to what.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names say it")]
pub enum Names {
    Pack { site: Option<Name>, old: Name, new: Name },
    Site { old: Option<Name>, new: Option<Name> },
}

/// Adds to the file under `root`, and syncs it.
pub fn append(root: &Path, renames: &[Rename]) -> io::Result<()> {
    let path = root.join(FILE);
    let mut lines = Vec::new();
    // A power cut may have left half a line.
    if fs::read(&path).is_ok_and(|text| text.last().is_some_and(|last| *last != b'\n')) {
        lines.push(b'\n');
    }
    for rename in renames {
        serde_json::to_writer(&mut lines, rename)?;
        lines.push(b'\n');
    }
    let mut file = File::options().create(true).append(true).open(path)?;
    file.write_all(&lines)?;
    file.sync_all()?;
    File::open(root)?.sync_all()
}

/// The renames of an archive.
#[derive(Clone, Default)]
pub(crate) struct Renames(Vec<Rename>);

impl Renames {
    /// Adds those in a file. A line that cannot be read is an error, after the others have been taken.
    pub(crate) fn load(&mut self, path: &Path) -> io::Result<()> {
        let mut outcome = Ok(());
        for line in fs::read_to_string(path)?.lines().filter(|line| !line.trim().is_empty()) {
            match serde_json::from_str(line) {
                Ok(rename) => self.0.push(rename),
                Err(cause) => outcome = Err(io::Error::other(format!("a line is no rename ({cause})"))),
            }
        }
        outcome
    }

    /// How many apply at a time. Times with the same count have the same names.
    pub(crate) fn count_at(&self, time_ms: i64) -> usize {
        self.at(time_ms).count()
    }

    /// The present name of the pack that was stored as `id` at that time.
    pub(crate) fn present_id(&self, mut id: PackId, time_ms: i64) -> PackId {
        for rename in self.at(time_ms) {
            match &rename.names {
                Names::Pack { site, old, new } if id.site == *site && id.name == *old => id.name = new.clone(),
                Names::Site { old, new } if id.site == *old => id.site = new.clone(),
                _ => {}
            }
        }
        id
    }

    /// Every name, without its site, under which the packs of `filter` may be stored. None means all.
    pub(crate) fn stored_names<'a>(&'a self, filter: &'a Filter) -> BTreeSet<&'a str> {
        let mut names: BTreeSet<_> = filter.names().collect();
        for rename in self.0.iter().rev() {
            if let Names::Pack { old, new, .. } = &rename.names
                && names.contains(new.as_str())
            {
                names.insert(old);
            }
        }
        names
    }

    /// Those that can change which events `filter` selects.
    pub(crate) fn concerning<'a>(&'a self, filter: &'a Filter) -> impl Iterator<Item = &'a Rename> {
        let names = self.stored_names(filter);
        self.at(filter.span_ms.start).filter(move |rename| match &rename.names {
            Names::Pack { old, .. } => names.is_empty() || names.contains(old.as_str()),
            Names::Site { .. } => true,
        })
    }

    fn at(&self, time_ms: i64) -> impl Iterator<Item = &Rename> {
        self.0.iter().filter(move |rename| time_ms <= rename.time.as_millisecond())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn renames_follow_each_other_and_free_the_old_name() {
        let folder = tempfile::tempdir().unwrap();
        let at = |time_ms, names| Rename { time: Timestamp::from_millisecond(time_ms).unwrap(), names };
        let pack = Names::Pack { site: None, old: "garage".into(), new: "shed".into() };
        let site = Names::Site { old: None, new: Some("home".into()) };
        fs::write(folder.path().join(FILE), "{\"time\":").unwrap();
        append(folder.path(), &[at(100, pack), at(200, site)]).unwrap();

        let mut renames = Renames::default();
        assert!(renames.load(&folder.path().join(FILE)).is_err());
        let name_at = |time_ms| renames.present_id(PackId { site: None, name: "garage".into() }, time_ms).to_string();
        assert_eq!([50, 150, 250].map(name_at), ["home/shed", "home/garage", "garage"]);
    }
}
