/** The application's `PrismaClient`. */
export class PrismaService {}

/** A pool that a framework keeps for itself, on the same database. */
export class FrameworkPool {}

/** `mailUrl`, and the `dialect` of raw SQL. */
export class Settings {}
