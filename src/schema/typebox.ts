import vm from 'node:vm'

interface Parts {
  compile: typeof import('typebox/compile')
  format: typeof import('typebox/format')
}

const IMPORTS = { compile: () => import('typebox/compile'), format: () => import('typebox/format') }
const loaded = new Map<keyof Parts, Promise<unknown>>()

/** TypeBox takes longer to load than Fastify does, so it waits for the first schema. */
export function loadTypeBox<Name extends keyof Parts>(name: Name): Promise<Parts[Name]> {
  const loading =
    loaded.get(name) ??
    IMPORTS[name]().catch((error: NodeJS.ErrnoException) => {
      if (!error.code?.startsWith('ERR_VM_DYNAMIC_IMPORT')) throw error
      return importPastSandbox(`typebox/${name}`)
    })
  loaded.set(name, loading)
  return loading as Promise<Parts[Name]>
}

/** Jest runs CommonJS where no ES module can be loaded, and TypeBox is one. Pinned by test/package/stacks.test.ts. */
function importPastSandbox(name: string): Promise<unknown> {
  const importModuleDynamically = vm.constants.USE_MAIN_CONTEXT_DEFAULT_LOADER
  return vm.runInThisContext('(name) => import(name)', { filename: import.meta.url, importModuleDynamically })(name)
}
