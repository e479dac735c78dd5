//! The names of the alarms that components of the collector raise. The manual's page on alarms says what each means.

#![expect(missing_docs, reason = "each is its own name")]

pub const BROKER_UNREACHABLE: &str = "broker_unreachable";
pub const DELIVERY_BLOCKED: &str = "delivery_blocked";
pub const DISK_NEARLY_FULL: &str = "disk_nearly_full";
pub const EVENTS_LOST: &str = "events_lost";
pub const HUB_CUT_OFF: &str = "hub_cut_off";
pub const JOURNAL_DAMAGED: &str = "journal_damaged";
pub const JOURNAL_FULL: &str = "journal_full";
pub const JOURNAL_UNWRITABLE: &str = "journal_unwritable";
pub const PARQUET_UNWRITABLE: &str = "parquet_unwritable";
pub const SHARE_UNCLAIMED: &str = "share_unclaimed";
pub const SITE_CLOCK_WRONG: &str = "site_clock_wrong";
pub const SITE_CLONED: &str = "site_cloned";
pub const SITE_SILENT: &str = "site_silent";
pub const UPLOAD_BLOCKED: &str = "upload_blocked";

/// Those that the configuration can override.
pub const ALL: &[&str] = &[
    BROKER_UNREACHABLE,
    DELIVERY_BLOCKED,
    DISK_NEARLY_FULL,
    EVENTS_LOST,
    HUB_CUT_OFF,
    JOURNAL_DAMAGED,
    JOURNAL_FULL,
    JOURNAL_UNWRITABLE,
    PARQUET_UNWRITABLE,
    SHARE_UNCLAIMED,
    SITE_CLOCK_WRONG,
    SITE_CLONED,
    SITE_SILENT,
    UPLOAD_BLOCKED,
];
