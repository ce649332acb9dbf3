import { basename } from 'node:path'
import { defineConfig } from 'rolldown'

const PLUGIN = 'plugins/fastify/index'
const UNDICI = 'plugins/undici/index'
const ENTRIES = [PLUGIN, UNDICI, 'plugins/webhooks/index', 'src/io']

/** Each entry for `import` passes on the CommonJS one, so both ways of loading share their classes and budgets. */
const esmEntries = {
  name: 'esm-entries',
  generateBundle(_options, bundle) {
    for (const { name, fileName, exports } of Object.values(bundle).filter((chunk) => chunk.isEntry)) {
      const lines = [
        // Node's own error for a missing optional peer is clearer from here.
        name === UNDICI && "import 'undici'",
        `import entry from './${basename(fileName)}'`,
        `export const { ${exports.filter((key) => key !== 'default').join(', ')} } = entry`,
        exports.includes('default') && 'export default entry',
      ]
      this.emitFile({ type: 'asset', fileName: `${name}.js`, source: `${lines.filter(Boolean).join('\n')}\n` })
    }
  },
}

// The code is CommonJS, as Jest can load nothing else. Node takes time for each module, so the sources are joined.
export default defineConfig({
  input: Object.fromEntries(ENTRIES.map((entry) => [entry, `./${entry}.ts`])),
  platform: 'node',
  external: /^[^./]/,
  plugins: [esmEntries],
  output: {
    dir: 'dist',
    format: 'cjs',
    exports: 'named',
    strict: true,
    cleanDir: true,
    entryFileNames: '[name].cjs',
    chunkFileNames: 'shared/[name].cjs',
    minifyInternalExports: false,
    // `require` gives the plugin itself, with the other exports on it.
    footer: ({ name }) => (name === PLUGIN ? 'module.exports = Object.assign(exports.default, exports)' : ''),
  },
})
