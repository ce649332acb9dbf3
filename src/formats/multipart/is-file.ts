import { isJsonType, mediaTypeOf } from '../../core/text/media-type.js'
import { type Head, invalidPart } from './part-head.js'

/**
 * What the app expects under a part's name.
 *
 * | Expected | A filename | No filename, and `image/png` | No filename, and `text/html` |
 * | -------- | ---------- | ---------------------------- | ---------------------------- |
 * | `file`   | A file     | A file                       | A file                       |
 * | `either` | A file     | A file                       | Text                         |
 * | `field`  | A file     | Text                         | Text                         |
 * | `text`   | Text       | Text                         | Text                         |
 */
export type Expected = 'file' | 'either' | 'field' | 'text'

/** The one answer to "is this part a file?". The type counts too, as axios sends a Buffer with no filename. */
export function isFile({ filename, type }: Head, expected: Expected): boolean {
  if (expected === 'text') return false
  if (filename !== undefined) return true
  if (expected === 'field' || type === 'text/plain') return false
  const mediaType = mediaTypeOf(type)
  if (mediaType === 'text/plain' || isJsonType(mediaType)) return false
  return expected === 'file' || !/^(?:text|multipart)\/|[/+]xml$|urlencoded$/.test(mediaType)
}

/** RFC 2388 let a sender wrap several files in one part. Read as one file, that would be boundaries and all. */
export function refuseWrappedFiles({ filename, type }: Head, index: number): void {
  if (filename !== undefined || mediaTypeOf(type) !== 'multipart/mixed') return
  throw invalidPart(index, 'wraps its files in multipart/mixed', 'Send each file as a part of its own, under one name')
}
