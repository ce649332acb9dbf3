import { toBuffer } from '../bytes.js'

interface PieceEncoder {
  (piece: unknown): Buffer
  /** What is still held back at the end, or `null`. */
  rest(): Buffer | null
}

/** Holds back the first half of a surrogate pair, so that strings may be cut anywhere. */
export function pieceEncoder(): PieceEncoder {
  let half = ''
  const rest = (): Buffer | null => {
    const bytes = half === '' ? null : Buffer.from(half)
    half = ''
    return bytes
  }
  const encode = (piece: unknown): Buffer => {
    if (typeof piece !== 'string') {
      const bytes = toBuffer(piece, 'Each piece of a source')
      return half === '' ? bytes : Buffer.concat([rest() as Buffer, bytes])
    }
    const text = half + piece
    half = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800 ? text.slice(-1) : ''
    return Buffer.from(text.slice(0, text.length - half.length))
  }
  return Object.assign(encode, { rest })
}
