# One server, with its journal on a volume. docs/containers.md says how to make the secrets that it
# needs: matcher-tls and matcher-tokens.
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
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: matcher
spec:
  # A second replica would have markets of its own. For more servers, use cluster.yaml.
  replicas: 1
  serviceName: matcher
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
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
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
            - {name: MATCHER_DATA_DIR, value: /var/lib/matcher/matcher-data}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: https, containerPort: 8080}
          # The port opens once the markets are loaded, and this allows ten minutes for that.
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
            - {name: journal, mountPath: /var/lib/matcher}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: matcher-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: matcher-tokens, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: journal
      spec:
        # The storage class must give a block device. The journal is not safe on NFS.
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
