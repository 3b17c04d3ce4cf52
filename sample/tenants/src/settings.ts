/** What the application needs from its environment. */
export abstract class Settings {
  /** For a role that row-level security applies to. */
  abstract readonly databaseUrl: string;
  /** Without Redis, no receipts are sent. */
  abstract readonly redis?: { url: string; prefix: string };
  abstract readonly paymentsUrl: string;
  abstract readonly jwtSecret: string;
  abstract readonly webhookSecret: string;
}
