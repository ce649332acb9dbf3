/**
 * One parameter. A quoted value is matched whole, so that a `charset=` inside one is not taken for a parameter.
 * A comma is where a doubled header was joined.
 */
const PARAMETER = /;[ \t]*([^;=\s]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^;,]*))/g

/** The charset parameter of a Content-Type, or `undefined` if it has none. */
export function charsetLabel(contentType: string | undefined): string | undefined {
  if (contentType === undefined || !contentType.includes(';')) return undefined
  PARAMETER.lastIndex = 0
  for (let match = PARAMETER.exec(contentType); match !== null; match = PARAMETER.exec(contentType)) {
    if (match[1]?.toLowerCase() !== 'charset') continue
    return (match[2]?.replace(/\\(.)/g, '$1') ?? match[3])?.trim() || undefined
  }
  return undefined
}
