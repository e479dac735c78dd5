//! What a destination does not have yet, for those who only look.

use packwatch_journal::codec::RunDecoder;
use packwatch_journal::{LiveTail, OtherSinks, StoredTail, TailDecoder};
use tempfile::tempdir;

use crate::Opened;

#[tokio::test]
async fn a_tail_begins_at_the_bookmark_whatever_a_slower_sink_keeps() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.journal.keep_for(["files", "slow"], OtherSinks::Removed);
    let (mut files, _) = opened.reader("files");
    let _slow = opened.reader("slow");
    for start in (0..700).step_by(100) {
        opened.save(start..start + 100).await;
    }
    files.next_runs(usize::MAX).await.unwrap();
    let bookmarks = vec![files.bookmark().clone()];
    for start in (700..7700).step_by(1000) {
        opened.save(start..start + 1000).await;
    }
    opened.append(7700..7703);

    let mut live = LiveTail::new(opened.journal.clone(), bookmarks.clone());
    let mut parts = Vec::new();
    while let Some(part) = live.next_part().await.unwrap() {
        parts.push(part);
    }
    assert!(parts.len() > 1);
    assert_eq!(uptimes(&parts), Vec::from_iter(700..7703));

    opened.journal.close().await;
    for (bookmarks, first) in [(bookmarks, 700), (Vec::new(), 0)] {
        let mut stored = StoredTail::open(folder.path(), bookmarks).unwrap();
        let parts: Vec<_> = std::iter::from_fn(|| stored.next_part().unwrap()).collect();
        assert_eq!(uptimes(&parts), Vec::from_iter(first..7703));
    }
}

fn uptimes(parts: &[Vec<u8>]) -> Vec<u64> {
    let mut uptimes = Vec::new();
    let mut runs = RunDecoder::default();
    for part in parts {
        let decoded = TailDecoder::default()
            .decode(part, |run| runs.decode(run, |event| uptimes.extend(event.reading().unwrap().uptime_s)));
        decoded.unwrap();
    }
    uptimes
}
