import { sha256 } from './bytes.js'

/** Random choices that are the same for each seed and index. */
export function randomFor(seed: number | string, index: number) {
  let state = Number.parseInt(sha256(`${seed}/${index}`).slice(0, 8), 16) || 1
  const below = (bound: number) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) % bound
  }
  return { below, pick: <T>(...choices: T[]) => choices[below(choices.length)] }
}
