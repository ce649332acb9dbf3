// An XML document may name its own charset: `<?xml version="1.0" encoding="ISO-8859-2"?>` (XML 1.0, section 4.3.3).

/** A declaration is looked for in this many bytes. */
export const LONGEST_DECLARATION = 256

const XML_TYPE = /^[^;]*[/+]xml\s*(?:;|$)/i
const ENCODING = /^\s*<\?xml\s[^>]*?\bencoding\s*=\s*["']([A-Za-z][\w.-]*)["']/

export function isXmlType(contentType: string | undefined): boolean {
  return contentType !== undefined && XML_TYPE.test(contentType)
}

/** The charset that the declaration names. UTF-8, UTF-16 and UTF-32 are left out: text that is not UTF-8 is none of them. */
export function declaredCharset(head: Buffer): string | undefined {
  const name = ENCODING.exec(head.toString('latin1', 0, LONGEST_DECLARATION))?.[1]
  return name === undefined || /^(?:utf|ucs|unicode)/i.test(name) ? undefined : name
}

/** Whether `head` may be the start of a declaration that has not ended yet. */
export function isInDeclaration(head: Buffer): boolean {
  const text = head.toString('latin1', 0, LONGEST_DECLARATION).trimStart()
  return head.length < LONGEST_DECLARATION && '<?xml'.startsWith(text.slice(0, 5)) && !text.includes('>')
}
