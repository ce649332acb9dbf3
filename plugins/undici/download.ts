import { type Dispatcher, request } from 'undici'
import { badValue, parseSize, type Size } from '../../src/arguments.js'
import { ignore } from '../../src/bytes.js'
import type { SpoolOptions } from '../../src/content/budget.js'
import { Content, storeOf } from '../../src/content/content.js'
import { arrival } from '../../src/content/whole.js'
import { tooLarge, truncated } from '../../src/errors.js'
import { nodeStreamFeed } from '../../src/readers/node-stream.js'
import { readerOver } from '../../src/readers/reader.js'

export type UndiciOptions = Omit<NonNullable<Parameters<typeof request<null>>[1]>, 'opaque'>

export interface Progress {
  received: number
  /** The Content-Length, if the response has one. */
  total: number | undefined
}

export interface DownloadOptions extends UndiciOptions {
  /** The most bytes, as sent and again after decompression. 64 MiB by default. */
  limit?: Size
  onProgress?: (progress: Progress) => void
  /** As for `Content.from`. */
  spool?: SpoolOptions
}

export interface Download {
  statusCode: number
  headers: Dispatcher.ResponseData['headers']
  /** The whole body. Call its `release()` when done. */
  content: Content
}

/** What undici reports when a response ends early. */
const CUT_SHORT = ['UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH', 'ECONNRESET']

/** Fetches a whole response into a spool. It rejects if the body is over the limit or cut short. */
export async function download(url: string | URL, options: DownloadOptions = {}): Promise<Download> {
  const { limit: size = '64mb', onProgress = ignore, spool, ...undiciOptions } = options
  const limit = parseSize(size, 'limit')
  if (typeof onProgress !== 'function') throw new TypeError(badValue('onProgress', 'a function', onProgress))

  const { statusCode, headers, body } = await request(url, undiciOptions)
  const hasBody = undiciOptions.method !== 'HEAD' && statusCode !== 204 && statusCode !== 304
  const total = hasBody && headers['content-length'] ? Number(headers['content-length']) : undefined
  const feed = nodeStreamFeed(body)
  let received = 0
  const pull = async (): Promise<Buffer | null> => {
    const piece = await Promise.resolve(feed.pull()).catch((error: NodeJS.ErrnoException) => {
      throw CUT_SHORT.includes(error.code ?? '') ? truncated(received, total, error) : error
    })
    received += piece?.length ?? 0
    if (piece !== null && received <= limit) onProgress({ received, total })
    return piece
  }

  let content: Content | undefined
  try {
    if (total !== undefined && total > limit) throw tooLarge(limit, total)
    const [type, encoding] = [headers['content-type']?.toString(), headers['content-encoding']?.toString()]
    content = Content.from(readerOver({ ...feed, pull }), { limit, type, encoding, size: total, spool })
    await arrival(storeOf(content).spool(false))
    return { statusCode, headers, content }
  } catch (error) {
    body.destroy()
    await content?.release()
    throw error
  }
}
