// The documents of the JSON API, as the Rust module `api` defines them.

export type Status = "critical" | "silent" | "warning" | "ok";
export type Severity = "info" | "warning" | "critical";
export type Column = (number | null)[];
export type Value = boolean | number | string | (number | null)[];
export type Fields = Record<string, Value>;

export interface PackId {
  pack: string;
  site?: string;
}

export interface Fleet {
  counts: Record<Status, number>;
  matching: number;
  packs: PackSummary[];
}

export interface TimeLeft {
  time_to_empty_s?: number;
  time_to_full_s?: number;
}

export interface PackSummary extends PackId, TimeLeft {
  protocol: string;
  labels?: Record<string, string>;
  source: string;
  status: Status;
  age_s?: number;
  values?: Values;
  alarms: Alarm[];
  link?: { state: "up" | "down"; reason?: string };
  last_error?: LastError;
}

export interface Values {
  voltage_v?: number;
  current_a?: number;
  power_w?: number;
  soc_percent?: number;
  cell_spread_v?: number;
  temperature_max_c?: number;
  members?: number;
  silent_members?: number;
}

export interface Alarm {
  rule: string;
  severity: Severity;
  message: string;
  since: string;
  site?: string;
}

export interface LastError {
  time: string;
  message: string;
}

export interface PackDetail extends PackSummary {
  last_reading?: Reading;
  info?: Record<string, string | boolean> & { extra?: Fields };
  settings?: { values: Fields };
  totals?: Record<string, number>;
  source_metrics: { name: string; label?: string; value: number }[];
  members?: PackSummary[];
  warmest_sensor?: PackId & { sensor: string; temperature_c: number };
}

export interface Reading {
  voltage_v?: number;
  current_a?: number;
  power_w?: number;
  soc_percent?: number;
  soh_percent?: number;
  remaining_ah?: number;
  capacity_ah?: number;
  cycled_ah?: number;
  cycles?: number;
  uptime_s?: number;
  cells_v?: (number | null)[];
  temperatures_c?: Record<string, number>;
  charge_enabled?: boolean;
  discharge_enabled?: boolean;
  balancing?: boolean;
  balance_current_a?: number;
  protections?: string[];
  protections_raw?: number;
  extra?: Fields;
  suspect?: boolean;
}

export type Measure = "voltage_v" | "current_a" | "soc_percent" | "temperature_max_c" | "cell_spread_v";

export interface History extends Record<Measure, Column> {
  from_s: number;
  end_s: number;
  step_s: number;
  first_s?: number;
  is_complete: boolean;
  time_s: number[];
  min: Record<Measure, Column>;
  max: Record<Measure, Column>;
  cells_v: Column[];
  cell_min_v: Column;
  cell_max_v: Column;
  charged_wh: Column;
  discharged_wh: Column;
}

export interface Timeline {
  events: Incident[];
  more: boolean;
  is_complete: boolean;
}

export interface Incident extends PackId {
  time_s: number;
  end_s?: number;
  kind: "alarm" | "trip" | "settings" | "outage";
  rule: string;
  severity: Severity;
  message: string;
}

export interface Collector {
  version: string;
  alarms: Alarm[];
  parts: PartHealth[];
}

export interface PartHealth {
  role: string;
  id: string;
  failing: boolean;
  last_error?: LastError;
  backlog_events?: number;
  overdue_s?: number;
}
