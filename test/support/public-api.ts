import ts from 'typescript'

const ENTRIES = { '': 'fastify', '/undici': 'undici', '/webhooks': 'webhooks' }

/** Each function, class, method and option that the package offers, with the declarations that it has in this project. */
export function publicApi() {
  const paths = Object.values(ENTRIES).map((folder) => `plugins/${folder}/index.ts`)
  const program = ts.createProgram(paths, { module: ts.ModuleKind.NodeNext, strict: true, types: ['node'] })
  const checker = program.getTypeChecker()
  const found = new Map()
  const add = (owner, symbol, entry = '') => {
    const all = (symbol.declarations ?? []).filter((node) => !node.getSourceFile().fileName.includes('node_modules'))
    // An editor shows the overloads, and not the function behind them.
    const nodes = all.length > 1 && all.some((node) => node.body) ? all.filter((node) => !node.body) : all
    if (nodes.length > 0 && !/^#|^__/.test(symbol.name) && !found.has(nodes[0]))
      found.set(nodes[0], { owner, name: symbol.name, entry, nodes })
  }
  const { Alias, Class, Function: Callable, Method } = ts.SymbolFlags
  for (const [index, entry] of Object.keys(ENTRIES).entries()) {
    for (const exported of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(paths[index])),
    )) {
      const symbol = exported.flags & Alias ? checker.getAliasedSymbol(exported) : exported
      const members = () => checker.getDeclaredTypeOfSymbol(symbol).getProperties()
      if (symbol.flags & (Class | Callable)) add('', symbol)
      if (/Options$|Scheme$/.test(symbol.name)) for (const member of members()) add(symbol.name, member, entry)
      if (!(symbol.flags & Class)) continue
      for (const member of [...members(), ...checker.getTypeOfSymbol(symbol).getProperties()])
        if (member.flags & Method) add(symbol.name, member)
    }
  }
  for (const { body } of program.getSourceFile('plugins/fastify/types.ts').statements.filter(ts.isModuleDeclaration)) {
    for (const { members } of body.statements) for (const member of members) add('Fastify', member.symbol)
  }
  return [...found.values()]
}

export function exampleOf(node) {
  return ts.getJSDocTags(node).find((tag) => tag.tagName.text === 'example')?.comment
}
