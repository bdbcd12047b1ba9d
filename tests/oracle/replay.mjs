// Reads traces as JSON, makes their calls on js-libp2p-gossipsub's PeerScore, and prints the scores.
// Nothing is started, so there is no timer and no connection.
import { readFileSync } from 'node:fs'
import { PeerScore, createPeerScoreParams } from '@chainsafe/libp2p-gossipsub/score'

let clock = 0
Date.now = () => clock
const logger = { forComponent: () => () => {} }

function replay ({ params, appScores, calls }) {
  const whole = createPeerScoreParams({ ...params, appSpecificScore: (peer) => appScores[peer] })
  const scorer = new PeerScore(whole, null, logger, { scoreCacheValidityMs: 0 })
  const scores = []
  for (const [time, name, ...values] of calls) {
    clock = time
    const result = scorer[name](...values)
    if (name === 'score') scores.push(result)
  }
  return scores
}

process.stdout.write(JSON.stringify(JSON.parse(readFileSync(0, 'utf8')).map(replay)))
