//! The destinations of events, a folder for each.

pub mod influx;
pub mod mqtt;
pub mod notify;
pub mod parquet;
pub mod prometheus;
pub mod quarantine;
pub mod s3;
pub mod tls;
