import { closeSync, openSync } from 'node:fs'
import { createRequire } from 'node:module'
import { devNull } from 'node:os'
import vm from 'node:vm'
import { explainShortage } from './errors/errors.js'

// Packages that load at their first use. Node remembers a module that has failed to load, and a package.json that it
// could not open, until the process ends. So nothing is loaded while file descriptors are short.
// Pinned by test/formats/schema/shortage.test.ts.

/** `require` opens one file at a time. On Node 20, `import` opens about 200 of TypeBox's at once. */
const FOR_REQUIRE = 4
const FOR_IMPORT = 512

const loaded = new Map<string, Promise<unknown>>()

/** `importIt` has the `import()` of `name`, where a bundler can see it. A failure is not kept. */
export function load<Module>(name: string, importIt: () => Promise<Module>): Promise<Module> {
  const loading = loaded.get(name) ?? loadNow(name, importIt)
  loaded.set(name, loading)
  loading.catch(() => loaded.delete(name))
  return loading as Promise<Module>
}

async function loadNow(name: string, importIt: () => Promise<unknown>): Promise<unknown> {
  if (!hasDescriptors(FOR_IMPORT)) requireAhead(name)
  try {
    return await importIt()
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code?.startsWith('ERR_VM_DYNAMIC_IMPORT')) return importPastSandbox(name)
    throw explainShortage(error) ?? error
  }
}

/** After a `require` has failed. Its error may not show the cause: Node 26 blames a package.json that it could not open. */
export function throwIfShortOfDescriptors(): void {
  hasDescriptors(FOR_REQUIRE)
}

/** Throws `BODY_NO_SPACE` if there are too few for any way of loading. */
function hasDescriptors(wanted: number): boolean {
  const taken: number[] = []
  try {
    while (taken.length < wanted) taken.push(openSync(devNull, 'r'))
    return true
  } catch (error) {
    const shortage = explainShortage(error)
    if (shortage !== undefined && taken.length < FOR_REQUIRE) throw shortage
    // A sandbox may forbid the look.
    return shortage === undefined
  } finally {
    for (const descriptor of taken) closeSync(descriptor)
  }
}

/** Fills Node's cache of modules, so that the `import` which follows opens no file. */
function requireAhead(name: string): void {
  try {
    createRequire(import.meta.url)(name)
  } catch (error) {
    // Any other fault is for the `import` to report. In a bundle, there is nothing to find.
    const shortage = explainShortage(error)
    if (shortage !== undefined) throw shortage
  }
}

/** Jest runs CommonJS where no ES module can be loaded, such as TypeBox. Pinned by test/package/stacks.test.ts. */
function importPastSandbox(name: string): Promise<unknown> {
  const importModuleDynamically = vm.constants.USE_MAIN_CONTEXT_DEFAULT_LOADER
  return vm.runInThisContext('(name) => import(name)', { filename: import.meta.url, importModuleDynamically })(name)
}
