import { fullFormats } from 'ajv-formats/dist/formats.js'
import type { SchemaHost } from '../../core/format-settings.js'
import { load } from '../../core/load.js'
import { FORMAT_LIMITS, type JsonSchema, warnUnenforced } from './keywords.js'
import { refine } from './refinements.js'

type FormatTest = (value: unknown) => boolean

interface Definition {
  type?: string
  validate: RegExp | ((value: never) => boolean) | true
  compare?(value: string, limit: string): number | undefined
}

/** Some of Ajv's patterns take quadratic time, so a longer string is left to TypeBox where that knows its format. */
const LONGEST_FOR_BOTH = 2048

/** Turns each `format` into a refinement that takes what `schema.body` takes on the same server. */
export async function borrowFormats(nodes: JsonSchema[], host: SchemaHost): Promise<void> {
  const formatted = nodes.filter((node) => typeof node.format === 'string')
  if (formatted.length === 0) return
  const { Format } = await load('typebox/format', () => import('typebox/format'))
  for (const node of formatted) {
    const format = node.format as string
    const stock = definitionOf(Object.hasOwn(fullFormats, format) ? Reflect.get(fullFormats, format) : undefined)
    const stockTest = stock && testOf(stock)
    const served = hostTest(host, { format }) ?? stockTest
    const own = Format.Get(format)
    if (served === undefined && own === undefined) warnUnenforced(`the format "${format}"`)

    for (const keyword of FORMAT_LIMITS.filter((name) => node[name] !== undefined)) {
      const test = hostTest(host, { format, [keyword]: node[keyword] }) ?? limitTest(stock, keyword, node[keyword])
      if (test === undefined) warnUnenforced(`the keyword "${keyword}" beside the format "${format}"`)
      else refine(node, onlyStrings(test), `must be within its ${keyword} of ${node[keyword]}`)
    }
    if (served === undefined) continue
    delete node.format
    refine(node, guarded(own ? either(served, stockTest, own) : served, format), `must match format "${format}"`)
  }
}

/** Ajv keeps for ever each schema that it has compiled, so a server is asked about the same keywords only once. */
const asked = new WeakMap<object, Map<string, FormatTest | undefined>>()

/** `formatMinimum: now` makes a new schema for each request. Past this many, we compare such limits without the server. */
const MOST_ASKED = 256

function hostTest(host: SchemaHost, keywords: JsonSchema): FormatTest | undefined {
  const answers = asked.get(host.key) ?? new Map<string, FormatTest | undefined>()
  const key = JSON.stringify(keywords)
  const mayAsk = answers.size < MOST_ASKED || Object.keys(keywords).length === 1
  if (!answers.has(key) && mayAsk) asked.set(host.key, answers.set(key, compiledByHost(host, keywords)))
  return answers.get(key)
}

/** `undefined` where the server does not know the format, or has a compiler that is not for JSON Schema. */
function compiledByHost(host: SchemaHost, keywords: JsonSchema): FormatTest | undefined {
  try {
    // A value goes only to the test of its own type, so nothing is coerced.
    const asString = host.compile?.({ type: 'string', ...keywords })
    const asNumber = host.compile?.({ type: 'number', format: keywords.format })
    return asString?.({}) === false && asNumber?.({}) === false ? byType(asString, asNumber) : undefined
  } catch {
    return undefined
  }
}

function byType(asString: (value: unknown) => unknown, asNumber: (value: unknown) => unknown): FormatTest {
  return (value) =>
    typeof value === 'string' ? asString(value) === true : typeof value !== 'number' || asNumber(value) === true
}

function definitionOf(given: Definition | Definition['validate'] | undefined): Definition | undefined {
  return given === undefined || (typeof given === 'object' && 'validate' in given) ? given : { validate: given }
}

function testOf({ type = 'string', validate }: Definition): FormatTest {
  if (validate === true) return () => true
  return (value) =>
    typeof value !== type ||
    (typeof validate === 'function' ? validate(value as never) : validate.test(value as string))
}

function limitTest(stock: Definition | undefined, keyword: string, limit: unknown): FormatTest | undefined {
  const compare = stock?.compare
  if (compare === undefined || typeof limit !== 'string') return undefined
  const beyond = keyword.endsWith('Minimum') ? -1 : 1
  return (value) => {
    const order = compare(value as string, limit)
    return Math.sign(order ?? Number.NaN) !== beyond && !(order === 0 && keyword.includes('Exclusive'))
  }
}

function onlyStrings(test: FormatTest): FormatTest {
  return (value) => typeof value !== 'string' || test(value)
}

/**
 * A value passes if the server's format takes it. It also passes if only TypeBox's does, as `a@localhost` for `email`,
 * with two exceptions. TypeBox lets line ends through. And if Ajv's usual format takes what the server refuses, the app
 * has made its format stricter on purpose.
 */
function either(served: FormatTest, stock: FormatTest | undefined, own: (value: string) => boolean): FormatTest {
  return (value) => {
    if (typeof value !== 'string' || stock === undefined) return served(value)
    if (value.length > LONGEST_FOR_BOTH) return own(value) && !CONTROL.test(value)
    return served(value) || (!CONTROL.test(value) && own(value) && !stock(value))
  }
}

const CONTROL = /\p{Cc}/u

/** A pattern runs out of stack on a string of some megabytes. Only base64 is meant to be that long. */
function guarded(test: FormatTest, format: string): FormatTest {
  return (value) => {
    try {
      return test(value)
    } catch (error) {
      if ((error as Error).name !== 'RangeError' || typeof value !== 'string') throw error
      return format === 'byte' && value.length % 4 === 0 && !/[^A-Za-z\d+/]/.test(value.replace(/==?$/, ''))
    }
  }
}
