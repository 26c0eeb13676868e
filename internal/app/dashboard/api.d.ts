// The answers of the admin API, as far as the page reads them.

export interface Status {
  version: string;
  time: string;
  draining: boolean;
  documents: Record<string, DocumentStatus>;
  warnings: Diagnostic[];
  refused: { part: string; cause: string; since: string; errors: Diagnostic[] }[];
  router?: Router;
  cache?: Cache;
  cluster?: Cluster;
}

export interface Diagnostic {
  file?: string;
  line?: number;
  column?: number;
  warning?: boolean;
  message: string;
  element?: string;
  source?: string;
  offset?: number;
}

export interface DocumentStatus {
  state: "missing" | "fresh" | "stale" | "dropped";
  origin?: "file" | "pull" | "push";
  "age-seconds": number;
  warnings?: Diagnostic[];
  errors?: Diagnostic[];
}

export interface Router {
  dcdns: DCDN[];
  decisions: Decisions[];
}

export interface Decisions {
  outcome: "dcdn" | "fallback" | "none" | "skipped";
  dcdn?: string;
  mode: "dns" | "http";
  reason: string;
  count: number;
}

export interface DCDN {
  name: string;
  healthy: boolean;
  drained: boolean;
  stale: boolean;
  share: number;
  "health-check"?: Check;
  telemetry?: Check;
  prometheus?: Check;
  limits: Limit[];
  notes?: string[];
  advertisement: DocumentStatus;
}

export interface Check {
  at?: string;
  error?: string;
}

export interface Limit {
  name: string;
  "limit-type": string;
  scope?: { values: string[] };
  "maximum-soft": number;
  "maximum-hard": number;
  usage: number | null;
  share: number;
  state: "unmetered" | "inline" | "counted" | "live" | "stale";
  error?: string;
  unenforced?: string;
}

export interface Cache {
  requests: Record<string, number>;
  "bytes-sent": number;
  "origin-bytes": number;
  objects: number;
  memory: Tier;
  /** Its limit is 0 if there is none. */
  disk: Tier;
}

export interface Tier {
  used: number;
  limit: number;
}

export interface Cluster {
  name: string;
  connected: boolean;
  server?: string;
  error?: string;
  "state-version": number;
  members: Member[];
  problems?: { entry: string; "state-version": number; error: string }[];
}

export interface Member {
  name: string;
  self?: boolean;
  roles?: string[];
  state: "up" | "silent" | "stopped";
  "state-version": number;
  skipped?: number;
  version?: string;
  "last-seen"?: string;
}

export interface Explanation {
  client: string;
  country?: string;
  subdivisions?: string[];
  asn?: number;
  host: string;
  mode: "dns" | "http";
  outcome: "dcdn" | "fallback" | "none";
  dcdn?: string;
  reason: string;
  answer?: string;
  scope?: number;
  dcdns: Verdict[];
}

export interface Verdict {
  warning?: string;
  name: string;
  priority: number;
  weight: number;
  chosen: boolean;
  reason: string;
  detail: string;
  match?: string;
  source?: string;
  limits?: { type: string; soft: number; hard: number; usage?: number; share: number; admits: boolean }[];
}

export interface Evaluation {
  type: string;
  value: string;
}
