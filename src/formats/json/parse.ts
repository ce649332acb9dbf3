import secureJson from 'secure-json-parse'
import type { Row } from '../../core/errors/errors.js'
import type { JsonSettings } from '../../core/format-settings.js'
import { findBigIntegers, parseExactly } from './big-integers.js'
import { findSyntaxError, poisonError } from './faults.js'

/**
 * Both poisons need a key with "proto" in it: `__proto__`, or `prototype` under `constructor`. JSON can spell
 * those five letters only as themselves or as \u006x and \u007x escapes, so text with neither holds no poison.
 * Looking for them takes a fraction of the time of secure-json-parse's two scans, which decide if either is found.
 */
function mayBePoisoned(text: string): boolean {
  return /proto/.test(text) || (text.includes('\\') && /\\u00[67]/.test(text))
}

export function parseJson(marked: string, settings: JsonSettings, row?: Row): unknown {
  // Files that were joined have a byte-order mark at the start of a later line.
  const text = marked.charCodeAt(0) === 0xfeff ? marked.slice(1) : marked
  const { bigIntegers = 'round' } = settings
  const spans = bigIntegers === 'round' ? undefined : findBigIntegers(text)
  if (!spans?.length) return parseSafely(text, text, settings, row)
  return parseExactly(text, spans, bigIntegers, (quoted) => parseSafely(quoted, text, settings, row), row)
}

/** A fault is told by its place in `sent`. */
function parseSafely(text: string, sent: string, settings: JsonSettings, row: Row | undefined): unknown {
  try {
    return mayBePoisoned(text) ? secureJson.parse(text, settings) : JSON.parse(text)
  } catch (error) {
    // V8's message quotes the input, so it is neither repeated nor kept as the cause.
    throw (error as Error).message.startsWith('Object contains forbidden')
      ? poisonError(row)
      : findSyntaxError(sent, row)
  }
}
