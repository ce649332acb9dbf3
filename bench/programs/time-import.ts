// Imports the packages that it is given in turn, and prints the milliseconds that the last one took.
let start = 0
for (const name of process.argv.slice(2)) {
  start = performance.now()
  await import(name)
}
console.log(performance.now() - start)
