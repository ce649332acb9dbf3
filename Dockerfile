# The example server, which runs from source and so needs the development packages.
FROM node:24-slim
RUN mkdir /app /spool && chown node:node /app /spool
USER node
WORKDIR /app
COPY --chown=node:node package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY --chown=node:node tsconfig.json ./
COPY --chown=node:node src src
COPY --chown=node:node plugins plugins
COPY --chown=node:node examples examples
COPY --chown=node:node README.md LICENSE ./
COPY --chown=node:node docs docs
ENV HOST=0.0.0.0 PORT=3000 SPOOL_DIR=/spool
EXPOSE 3000
# Not `npm start`: the server itself must get SIGTERM.
CMD ["node", "--import", "tsx", "examples/server.ts"]
