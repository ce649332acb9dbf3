import { type Dispatcher, request } from 'undici'
import { type Content, contentOver } from '../../src/api/content.js'
import { type ContentOptions, storeWith } from '../../src/api/from-source.js'
import { readerOver } from '../../src/api/reader.js'
import { badValue, parseSize, type Size } from '../../src/core/arguments.js'
import { ignore } from '../../src/core/bytes.js'
import { asError, tooLarge, truncated } from '../../src/core/errors/errors.js'
import type { SpoolOptions } from '../../src/core/limit/budget.js'
import { arrival } from '../../src/core/rewind/whole.js'
import { nodeStreamFeed } from '../../src/core/stream/node-stream.js'
import { checkLabels } from '../../src/core/text/charset.js'
import { charsetLabel } from '../../src/core/text/media-type.js'
import { asResponseError, isCutShort, markUpstreamFault } from './upstream-errors.js'

export type UndiciOptions = Omit<NonNullable<Parameters<typeof request<null>>[1]>, 'opaque'>

export interface Progress {
  received: number
  /** The Content-Length, if the response has one. */
  total: number | undefined
}

export interface DownloadOptions extends UndiciOptions {
  /**
   * The most bytes, as sent and again after decompression. 64 MiB by default.
   * @example { limit: '500mb' }
   */
  limit?: Size
  /**
   * Called as the bytes arrive.
   * @example { onProgress: ({ received, total }) => console.log(received, total) }
   */
  onProgress?: (progress: Progress) => void
  /**
   * As for `Content.from`.
   * @example { spool: { dir: '/var/spool/downloads' } }
   */
  spool?: SpoolOptions
  /**
   * The charset of a response that names none, has no byte-order mark and is not valid UTF-8.
   * @example { charset: 'windows-1252' }
   */
  charset?: string | undefined
}

export interface Download extends AsyncDisposable {
  statusCode: number
  headers: Dispatcher.ResponseData['headers']
  /** The whole body. Call its `release()` when done, or hold the download with `await using`. */
  content: Content
}

/**
 * Fetches a whole response into a spool. A fault of the response, now or in reading it, has status 502.
 * @example const { statusCode, content } = await download(upstream, { limit: '500mb' })
 */
export async function download(url: string | URL, options: DownloadOptions = {}): Promise<Download> {
  const { limit: size = '64mb', onProgress = ignore, spool, charset, ...undiciOptions } = options
  const limit = parseSize(size, 'limit')
  checkLabels({ charset })
  if (typeof onProgress !== 'function') throw new TypeError(badValue('onProgress', 'a function', onProgress))

  const { statusCode, headers, body } = await request(url, undiciOptions).catch((error: unknown) =>
    Promise.reject(markUpstreamFault(error)),
  )
  const hasBody = undiciOptions.method !== 'HEAD' && statusCode !== 204 && statusCode !== 304
  const total = hasBody && headers['content-length'] ? Number(headers['content-length']) : undefined
  const feed = nodeStreamFeed(body)
  let received = 0
  const pull = async (): Promise<Buffer | null> => {
    // undici takes the length on a 304 for that of a body, and fails it.
    if (!hasBody) return null
    const piece = await Promise.resolve(feed.pull()).catch((error: unknown) => {
      throw isCutShort(error) ? truncated(received, total, error) : error
    })
    received += piece?.length ?? 0
    if (piece !== null && received <= limit) {
      Promise.resolve(onProgress({ received, total })).catch((error: unknown) => body.destroy(asError(error)))
    }
    return piece
  }

  let content: Content | undefined
  try {
    if (total !== undefined && total > limit) throw tooLarge(limit, total)
    const source = readerOver({ ...feed, pull })
    const store = storeWith(source, { ...labelsOf(headers), limit, size: total, spool, charset }, asResponseError)
    content = contentOver(store, true)
    await arrival(store.spool(false))
    return disposable({ statusCode, headers, content })
  } catch (error) {
    body.destroy()
    await content?.release()
    throw asResponseError(error)
  }
}

function labelsOf(headers: Download['headers']): ContentOptions {
  const types = [headers['content-type'] ?? []].flat()
  const codings = headers['content-encoding']?.toString().split(',')
  return {
    // Of a doubled header, the one that names a charset says most.
    type: types.findLast((type) => charsetLabel(type) !== undefined) ?? types.at(-1),
    // S3 stores the header of the upload, whose framing it has undone.
    encoding: codings?.filter((name) => name.trim().toLowerCase() !== 'aws-chunked').join(),
  }
}

function disposable(result: Omit<Download, keyof AsyncDisposable>): Download {
  return Object.defineProperty(result as Download, Symbol.asyncDispose, { value: () => result.content.release() })
}
