import { defineConfig } from 'rolldown'

const ENTRIES = ['plugins/fastify/index', 'plugins/undici/index', 'src/io']

// Node takes about a millisecond to load each ES module, so the sources are joined into a few.
export default defineConfig([
  {
    input: Object.fromEntries(ENTRIES.map((entry) => [entry, `./${entry}.ts`])),
    platform: 'node',
    external: /^[^./]/,
    output: { dir: 'dist', cleanDir: true, chunkFileNames: 'shared/[name].js', minifyInternalExports: false },
  },
  ...ENTRIES.map((entry) => ({
    input: `${entry}.cts`,
    platform: 'node',
    external: /\.js$/,
    checks: { commonJsVariableInEsm: false },
    makeAbsoluteExternalsRelative: false,
    output: { file: `dist/${entry}.cjs`, format: 'cjs' },
  })),
])
