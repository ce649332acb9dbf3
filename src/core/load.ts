import { closeSync, openSync } from 'node:fs'
import { createRequire } from 'node:module'
import { devNull } from 'node:os'
import vm from 'node:vm'
import { explainShortage } from './errors/errors.js'

// Loads a package at its first use. Node remembers a failed load until the process ends, so a package is not loaded
// while file descriptors are short. Pinned by test/formats/schema/shortage.test.ts.

/** `require` opens one file at a time. On Node 20, `import` opens about 200 of TypeBox's at once. */
const FOR_REQUIRE = 4
const FOR_IMPORT = 512

const loaded = new Map<string, Promise<unknown>>()

/**
 * `importIt` holds the `import()` of `name`, written out so that a bundler sees it. After a failure, the next call
 * tries again.
 */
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

/**
 * Call this after a failed `require`, whose error may hide the cause: Node 26 blames a package.json that it could not
 * open.
 */
export function throwIfShortOfDescriptors(): void {
  hasDescriptors(FOR_REQUIRE)
}

/** Whether `wanted` file descriptors are free. Throws `BODY_NO_SPACE` if there are too few even for `require`. */
function hasDescriptors(wanted: number): boolean {
  const taken: number[] = []
  try {
    while (taken.length < wanted) taken.push(openSync(devNull, 'r'))
    return true
  } catch (error) {
    const shortage = explainShortage(error)
    if (shortage !== undefined && taken.length < FOR_REQUIRE) throw shortage
    // Any other error means that a sandbox forbids opening the file, which says nothing about descriptors.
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
