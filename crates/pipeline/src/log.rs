use packwatch_model::{AlarmState, Body, Event, Severity};

/// Writes an alarm event to the log, on one line whatever its message holds.
pub(crate) fn log_alarm(event: &Event) {
    let Body::Alarm(alarm) = &event.body else { return };
    let line =
        format!("alarm {} {} ({}): {}", alarm.rule, alarm.state.as_str(), alarm.severity.as_str(), alarm.message);
    let line = line.replace(char::is_control, " ");
    match (alarm.state, alarm.severity) {
        (AlarmState::Firing, Severity::Critical) => tracing::error!("{line}"),
        (AlarmState::Firing, Severity::Warning) => tracing::warn!("{line}"),
        _ => tracing::info!("{line}"),
    }
}
