# Three servers on PostgreSQL. docs/containers.md says how to make the secrets that they need:
# matcher-tls, matcher-tokens and matcher-database.
apiVersion: v1
kind: Service
metadata:
  name: matcher
spec:
  selector: {app.kubernetes.io/name: matcher}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: https, port: 8080, targetPort: https}
---
# Gives each server a stable name. The others call it as soon as it joins, before it is ready.
apiVersion: v1
kind: Service
metadata:
  name: matcher-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: matcher}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: matcher
spec:
  maxUnavailable: 1
  # No server is ready while the database is away, and that should not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: matcher}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: matcher
spec:
  replicas: 3
  serviceName: matcher-peers
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: matcher}
  template:
    metadata:
      labels: {app.kubernetes.io/name: matcher}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: matcher}
      containers:
        - name: matcher
          image: matcher:0.3.0  # Put the name that you pushed it under.
          args: [serve]
          env:
            - {name: MATCHER_LISTEN, value: "0.0.0.0:50051"}
            - {name: MATCHER_HTTP, value: "0.0.0.0:8080"}
            - {name: MATCHER_TLS_CERT, value: /etc/matcher/tls/tls.crt}
            - {name: MATCHER_TLS_KEY, value: /etc/matcher/tls/tls.key}
            - {name: MATCHER_TOKENS, value: /etc/matcher/tokens/tokens}
            - {name: MATCHER_DRAIN, value: 10s}
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - {name: MATCHER_ADVERTISE, value: "$(POD).matcher-peers.$(NAMESPACE).svc:50051"}
            - {name: MATCHER_PEER_CA, value: /etc/matcher/tls/ca.crt}
            - name: MATCHER_CLUSTER
              valueFrom:
                secretKeyRef: {name: matcher-database, key: url}
            - {name: PGSSLMODE, value: verify-full}
            - {name: PGSSLROOTCERT, value: /etc/matcher/database/ca.crt}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: https, containerPort: 8080}
          # The port opens once the database has answered.
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 2
          # The service stops sending calls here before SIGTERM hands the markets over.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          # The memory limit is the server's budget. A CPU limit would only add pauses.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: tls, mountPath: /etc/matcher/tls, readOnly: true}
            - {name: tokens, mountPath: /etc/matcher/tokens, readOnly: true}
            - {name: database, mountPath: /etc/matcher/database, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: matcher-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: matcher-tokens, defaultMode: 0440}
        - name: database
          secret:
            secretName: matcher-database
            items:
              - {key: ca.crt, path: ca.crt}
        - name: scratch
          emptyDir: {}
