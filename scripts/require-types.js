// Writes each entry's types for `require`, from those that tsc has written for `import`. A CommonJS declaration
// cannot pass on an ES module's exports all at once, so it names each type.
import { readFileSync, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import ts from 'typescript'

const entries = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports).filter(
  ([, entry]) => entry.require,
)
const paths = entries.map(([, entry]) => entry.import.types)
const program = ts.createProgram(paths, { module: ts.ModuleKind.NodeNext, noLib: true, types: [] })
const checker = program.getTypeChecker()

function aliasFor(exported) {
  const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
  if (!(symbol.flags & ts.SymbolFlags.Type)) return []
  const parameters = symbol.declarations.flatMap((declaration) => declaration.typeParameters ?? [])
  const list = (texts) => (texts.length > 0 ? `<${texts.join(', ')}>` : '')
  const [declared, passed] = [
    list(parameters.map((one) => one.getText())),
    list(parameters.map((one) => one.name.text)),
  ]
  return `  export type ${exported.name}${declared} = Esm.${exported.name}${passed}`
}

for (const [, entry] of entries) {
  const exports = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry.import.types)))
  // `require` gives the plugin itself, with the other exports on it.
  const hasDefault = exports.some(({ name }) => name === 'default')
  const lines = [
    `import type * as Esm from './${basename(entry.import.default)}' with { 'resolution-mode': 'import' }`,
    `declare const entry: ${hasDefault ? 'typeof Esm.default & ' : ''}typeof Esm`,
    'declare namespace entry {',
    ...exports.flatMap(aliasFor),
    '}',
    'export = entry',
  ]
  writeFileSync(entry.require.types, `${lines.join('\n')}\n`)
}
