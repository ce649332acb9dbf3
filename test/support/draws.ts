/** Set by `npm run test:long`, which runs each test file that imports this one. */
export const IS_LONG = process.env.LONG_DRAWS === 'true'

/** How often a seeded property runs: `count` times in the long run, and a part of that in `npm test`. */
export function draws(count: number, short = Math.ceil(count / 8)) {
  return IS_LONG ? count : short
}
