import { readFile } from 'node:fs/promises'
import { extname } from 'node:path'
import type { FastifyPluginAsync } from 'fastify'
import { Marked } from 'marked'

/** The pages, and the files that they link to. No other path reaches the disk. */
const SERVED =
  /^\/(?:(?:README|docs\/[a-z-]+)\.(?:md|html)|LICENSE|docs\/example\.png|examples\/(?:routes\/)?[a-z]+\.(?:ts|conf))$/

const STYLE = `
  :root { color-scheme: light dark; }
  body { font: 16px/1.55 system-ui, sans-serif; max-width: 58rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word; }
  a { color: light-dark(#1d4ed8, #93c5fd); }
  h2 { margin-top: 2.5rem; }
  code { font: 0.85em/1.5 ui-monospace, monospace; }
  pre { padding: 1rem; border-radius: 0.5rem; background: #8882; overflow-x: auto; }
  table { display: block; border-collapse: collapse; overflow-x: auto; }
  th, td { padding: 0.3rem 0.7rem; border: 1px solid #8885; text-align: left; }
  img { max-width: 100%; }`

const markdown = new Marked({
  walkTokens(token) {
    if (token.type === 'link' && !token.href.includes('://')) token.href = token.href.replace(/\.md(?=#|$)/, '.html')
  },
  renderer: {
    // The pages link to headings by the ids that GitHub gives them.
    heading({ text, tokens, depth }) {
      const words = text.toLowerCase().replace(/[^\w -]/g, '')
      return `<h${depth} id="${words.replaceAll(' ', '-')}">${this.parser.parseInline(tokens)}</h${depth}>\n`
    },
  },
})

function pageOf(text: string, home: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${/^# ([\w ,-]+)/.exec(text)?.[1]}</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<nav><a href="${home}">The example</a> · <a href="${home}README.html#reference">All pages</a></nav>
<main>${markdown.parse(text, { async: false })}</main>`
}

/** Serves the manual: `/docs/csv.html` is `/docs/csv.md`, rendered. */
export const manual: FastifyPluginAsync = async (app) => {
  for (const route of ['/README.md', '/README.html', '/LICENSE', '/docs/*', '/examples/*']) {
    app.get(route, async ({ url }, reply) => {
      const [path = ''] = url.split('?')
      if (!SERVED.test(path)) return reply.callNotFound()
      const file = new URL(`..${path.replace(/\.html$/, '.md')}`, import.meta.url)
      const bytes = await readFile(file).catch(() => undefined)
      if (bytes === undefined) return reply.callNotFound()
      if (extname(path) === '.png') return reply.type('image/png').send(bytes)
      if (extname(path) !== '.html') return reply.type('text/plain; charset=utf-8').send(bytes)
      return reply.type('text/html; charset=utf-8').send(pageOf(String(bytes), path === '/README.html' ? './' : '../'))
    })
  }
}
