import type { Validator } from 'typebox/compile'
import type { SchemaHost } from '../../core/format-settings.js'
import { load } from '../../core/load.js'
import { pointerTo, type Validate } from '../json/pointer.js'
import { FaultFinder } from './fault-finder.js'
import { warnOfUnknownKeywords } from './keywords.js'
import { checkLinks, type Linked, link } from './links.js'
import { replaceUniqueItems } from './refinements.js'
import { borrowFormats } from './string-formats.js'

/** What is no schema throws at once. The compiled result does not keep its `host`, which may hold a request. */
export function jsonSchemaCompiler(
  schema: unknown,
  shared: Record<string, unknown>,
): (host: SchemaHost) => Promise<Validate> {
  const linked = link(schema, shared)
  for (const node of linked.nodes) {
    warnOfUnknownKeywords(node)
    replaceUniqueItems(node)
  }
  return async (host) => {
    await borrowFormats(linked.nodes, host)
    return validatorOf(linked)
  }
}

async function validatorOf(linked: Linked): Promise<Validate> {
  const { root, targets, names } = linked
  checkLinks(linked)
  // TypeBox takes longer to load than Fastify does, so it waits for the first schema.
  const { Compile } = await load('typebox/compile', () => import('typebox/compile'))
  const compile = (node: unknown): Validator => Compile(targets as never, node as never) as Validator
  const validator = compile(root)
  const finder = new FaultFinder(targets, compile)
  return (value) => {
    if (validator.Check(value)) return { value }
    const { keys = [], keyword = 'invalid', reason = 'is not valid', missing } = finder.find(root, value, 0) ?? {}
    return { path: pointerTo(keys, value, names), keys, keyword, reason, missing }
  }
}
