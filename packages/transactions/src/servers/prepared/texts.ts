// Which texts are worth preparing, and which could make a prepared statement differ from a fresh one.

// V8 hashes a longer string by its length alone.
const LONGEST = 16_000;
const MOST_TEXTS = 2000;
const MOST_CHARACTERS = 2_000_000;

/** The server keeps a plan for nothing else. */
const IS_PLANNED = /^[\s(]*(?:\/\*[^*]*\*\/\s*)?(?:select|insert|update|delete|with|merge|values)\b/i;
/** The server turns a literal such as 'today' into a date when it parses the text. */
const CLOCK_LITERAL = /['"$[({,]\s?\s?(?:now|today|tomorrow|yesterday)\b(?!\s*\()/i;
const CHANGES_SETTINGS = /^\s*(?:set|reset|discard)\b|;\s*(?:set|reset)\b|set_config/i;
/** The settings by which the server resolves names and reads literals. */
const PARSER_SETTING = /search_path|schema|time ?zone|datestyle|intervalstyle|conforming|(?:reset|discard)\s+all/i;

const seen = new Set<string>();
let characters = 0;

/** Whether `text` can be prepared and has been seen lately. The memory of that is bounded. */
export function recurs(text: string): boolean {
  if (text.length > LONGEST) return false;
  if (seen.has(text)) return true;
  if (!IS_PLANNED.test(text) || CLOCK_LITERAL.test(text) || CHANGES_SETTINGS.test(text)) return false;
  if (seen.size >= MOST_TEXTS || characters >= MOST_CHARACTERS) {
    seen.clear();
    characters = 0;
  }
  seen.add(text);
  characters += text.length;
  return false;
}

export function isParserSetting(name: unknown): boolean {
  return typeof name === 'string' && PARSER_SETTING.test(name);
}

/** Whether the statement may change how the server parses those that follow. */
export function changesParsing(text: string, values: readonly unknown[] | undefined): boolean {
  if (text.length > LONGEST || !CHANGES_SETTINGS.test(text)) return false;
  return isParserSetting(text) || values?.some(isParserSetting) === true;
}
