import vm from 'node:vm'

type Compiler = typeof import('typebox/compile')

let compiler: Promise<Compiler> | undefined

/** The compiler takes longer to load than Fastify does, so it waits for the first schema. */
export function loadCompiler(): Promise<Compiler> {
  compiler ??= import('typebox/compile').catch((error: NodeJS.ErrnoException) => {
    if (!error.code?.startsWith('ERR_VM_DYNAMIC_IMPORT')) throw error
    return importPastSandbox('typebox/compile')
  })
  return compiler
}

/** Jest runs CommonJS where no ES module can be loaded, and TypeBox is one. Pinned by test/package/stacks.test.ts. */
function importPastSandbox(name: string): Promise<Compiler> {
  const importModuleDynamically = vm.constants.USE_MAIN_CONTEXT_DEFAULT_LOADER
  return vm.runInThisContext('(name) => import(name)', { filename: import.meta.url, importModuleDynamically })(name)
}
