type Compiler = typeof import('typebox/compile')

/** The compiler takes longer to load than Fastify does, so it waits for the first schema. */
export function loadCompiler(): Promise<Compiler> {
  return import('typebox/compile')
}
