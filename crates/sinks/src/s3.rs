//! Uploads finished Parquet files to S3-compatible storage.
//!
//! Each uploaded file gets an empty *marker* at the same relative path in the sink's
//! [marker folder](crate::SinkContext::marker_folder). Parquet retention deletes only files that have one, and the
//! marker with them. One that a crash loses costs one more upload.

mod bucket;
mod config;
mod sink;

inventory::submit!(crate::SinkType::of::<sink::S3Sink>("s3"));
